"""Reading a user's file as text, in any usual encoding."""

import codecs
from pathlib import Path

from foliobench.errors import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_BYTES = 100_000_000  # far more than any suite or OR-Library file


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path} is larger than {_MOST_BYTES // 10**6:,} MB, which is the limit")
    return decode(raw, path)[0]


def decode(
    raw: bytes, path: Path, encoding: str | None = None, or_legacy: bool = False
) -> tuple[str, str | None]:
    """Return the text, with Unix line ends, and the name of its encoding if that was a guess."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if marked is None and b"\0" in raw[:2]:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    guessed = None
    try:
        text = raw.decode(marked or "utf-8")
    except LookupError:
        raise InputError(
            f"the encoding {encoding!r} is not known. Try cp1252, cp1250 or mac-roman"
        ) from None
    except UnicodeError as error:
        if marked or not or_legacy:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            message = f"{path}, line {line}: this is not {marked or 'UTF-8'} text"
            raise InputError(message) from None
        text, guessed = raw.decode("cp1252", errors="replace"), "Windows-1252"
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if "\r" in text:  # one character is much quicker to search for than two
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed
