"""The syntax tree of an OpenQASM 3 program, from the reference parser."""

import contextlib
import io
import re

import antlr4
import openqasm3
from openqasm3 import ast, parser

from cirq_adcodes.support.errors import LimitError, notices

#: Names, numbers and signs. The parser takes some 20,000 a second, whatever statements they make.
MAX_TOKENS = 300_000
_QUICK_TOKENS = 60_000
_TOKEN = re.compile(r"[\w.]+|\S")


def parse_quickly(text: str) -> ast.Program:
    """`openqasm3.parse` with ANTLR's simpler look-ahead, which gives the same tree or fails.

    It is over ten times as fast. The parser has no public switch for it.
    """
    lexer = parser.qasm3Lexer(antlr4.InputStream(text))
    lexer.addErrorListener(parser._RaiseOnErrorListener())
    grammar = parser.qasm3Parser(antlr4.CommonTokenStream(lexer))
    grammar._interp.predictionMode = antlr4.PredictionMode.SLL
    grammar._errHandler = antlr4.BailErrorStrategy()
    return parser.QASMNodeVisitor().visitProgram(grammar.program())


def parse_qasm3(text: str) -> ast.Program:
    """The syntax tree of a program."""
    version = re.match(r"\s*OPENQASM\s+([\d.]+)", text)
    if version and version[1] not in ("3", "3.0", "3.1"):
        raise ValueError(f"OpenQASM {version[1][:10]} is not a version that is read")
    tokens = len(_TOKEN.findall(text))
    if tokens > MAX_TOKENS:
        raise LimitError(f"it has {tokens:,} names, numbers and signs; the limit is {MAX_TOKENS:,}")
    if tokens > _QUICK_TOKENS:
        notices.info("Parsing a long OpenQASM 3 program, which takes up to half a minute.")
    with contextlib.redirect_stderr(io.StringIO()):
        # Whatever stops the quick way, the public one has the last word.
        with contextlib.suppress(Exception):
            return parse_quickly(text)
        try:
            return openqasm3.parse(text)
        except Exception as error:  # The parser raises many kinds, and most carry no message.
            token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
            cause = f"see `{token.text[:20]}` in line {token.line}" if token else str(error)[:200]
            raise ValueError(f"it is cut short or is not OpenQASM: {cause}".rstrip(": ")) from error
