"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import json
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cirq_adcodes.support.errors import LimitError, notices

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_NESTING = 64

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: PathLike, limit: int = MAX_TEXT_BYTES) -> Path:
    """Refuses a file that is missing, empty or larger than `limit` bytes."""
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"{path} is {'not a file' if path.exists() else 'not there'}.")
    size = path.stat().st_size
    if size > limit:
        raise LimitError(f"{path} has {size >> 20} MiB; the limit is {limit >> 20} MiB.")
    if size == 0:
        raise ValueError(f"{path} is empty.")
    return path


def explain_not_text(path: PathLike) -> ValueError:
    """The error for a file that cannot be decoded."""
    return ValueError(
        f"{path} is not a text file in an encoding that is read, or is cut short. Save it as UTF-8."
    )


def _can_decode(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with path.open("rb") as file:
            while block := file.read(2**20):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _guess_encoding(path: Path, block: bytes) -> str:
    for mark, encoding in _MARKS:
        if block.startswith(mark):
            return encoding
    head = block[:256]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    if 0 in block:
        raise explain_not_text(path)
    if _can_decode(path, "utf-8"):
        return "utf-8"
    # Shift JIS starts its kana and its µ with these bytes, which Western text hardly ever has.
    is_japanese = (0x82 in block or 0x83 in block) and _can_decode(path, "cp932")
    if is_japanese or not _can_decode(path, "cp1252"):
        raise explain_not_text(path)
    return "cp1252"


def detect_encoding(path: Path) -> str:
    """The encoding of a text file. A guess of Windows-1252 is warned of."""
    with path.open("rb") as file:
        block = file.read(2**20)
    encoding = _guess_encoding(path, block)
    sample = block[:4096].decode(encoding, errors="replace")
    if len(_CONTROL_CHARACTER.findall(sample)) > len(sample) / 50:
        raise explain_not_text(path)
    if encoding == "cp1252":
        notices.warning(f"{path} is not UTF-8, so it was read as Windows-1252.")
    return encoding


def read_text(path: PathLike) -> str:
    """A whole text file, in any of the usual encodings."""
    path = check_file(path)
    try:
        return path.read_text(encoding=detect_encoding(path)).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        raise explain_not_text(path) from error


def check_nesting(text: str, source: object) -> None:
    """Refuses JSON text that is nested too deeply to parse safely."""
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return
    import numpy as np

    outside_strings = re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"?', "", text).encode()
    characters = np.frombuffer(outside_strings, np.uint8)
    opens, closes = np.isin(characters, list(b"[{")), np.isin(characters, list(b"]}"))
    depth = np.cumsum(opens[opens | closes].astype(np.int8) * 2 - 1, dtype=np.int32)
    if depth.max(initial=0) > MAX_NESTING:
        raise LimitError(f"{source} is nested deeper than the limit of {MAX_NESTING} levels.")


def parse_json(text: str, source: object) -> Any:
    """The value of JSON text. Errors name the `source`."""
    check_nesting(text, source)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"{source} is cut short or is not JSON: {error}.") from error


def read_json(path: PathLike) -> Any:
    """The value in a JSON file."""
    value = parse_json(read_text(path), path)
    # A document that was already JSON text is often saved with a second json.dump.
    return parse_json(value, path) if isinstance(value, str) else value


@contextmanager
def explain_damage(source: object, kind: str) -> Iterator[None]:
    """Turns the faults of a document that lacks its expected shape into one clear error."""
    try:
        yield
    except KeyError as error:
        raise ValueError(f"{source} is not a whole {kind}: it lacks {error}.") from error
    except (TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{source} is not a valid {kind}: {error}.") from error


def check_version(document: Mapping[str, Any], kind: str, newest: int, source: object) -> None:
    """Refuses a document whose format is newer than this release reads."""
    version = document.get("version", 1)
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{source} gives {version!r} as its {kind} format version.")
    if version > newest:
        raise ValueError(
            f"{source} is in {kind} format version {version}, and this release reads up to "
            f"version {newest}. Upgrade cirq-adcodes."
        )


def write_text(path: PathLike, text: str) -> None:
    """Replaces `path` in one step, so that a crash or a full disk leaves the old file intact."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: PathLike, value: object) -> None:
    """Writes the value whole or not at all."""
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False) + "\n")
