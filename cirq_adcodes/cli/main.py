"""The `adcodes` command."""

import argparse
import logging
import os
import re
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from importlib import metadata
from typing import Any, NoReturn

from cirq_adcodes.cli import (
    advice_commands,
    analyze_command,
    characterize_command,
    circuit_commands,
    data_commands,
    experiment_commands,
    fit_command,
    study_command,
    theory_commands,
    threshold_command,
)
from cirq_adcodes.support.errors import SamplerError, notices


class _Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None = None, **from_argparse: Any) -> None:
        super().__init__(prog, description=description, allow_abbrev=False, **from_argparse)
        # So that `--wait -5us` is refused as a wait, not mistaken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See `{self.prog} --help`.")


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="adcodes", description="Amplitude-damping codes: from theory to a device, and back."
    )
    parser.add_argument("--version", action="version", version=metadata.version("cirq-adcodes"))
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (
        theory_commands,
        circuit_commands,
        threshold_command,
        study_command,
        characterize_command,
        experiment_commands,
        advice_commands,
        analyze_command,
        fit_command,
        data_commands,
    ):
        module.add_commands(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0, or 2 for bad input, or 1 if a sampler, a disk or a worker failed."""
    handler, level = logging.StreamHandler(sys.stderr), notices.level
    notices.addHandler(handler)
    notices.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = _build_parser().parse_args(arguments)
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, SamplerError, BrokenExecutor) as error:
        print(f"adcodes: error: {error}", file=sys.stderr)
        wrong_path = (
            FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError | PermissionError
        )
        return 2 if isinstance(error, ValueError | wrong_path) else 1
    except KeyboardInterrupt:
        print("adcodes: interrupted", file=sys.stderr)
        return 130
    finally:
        notices.removeHandler(handler)
        notices.setLevel(level)
    return 0
