"""Bytes to text, whatever the editor saved."""

import codecs
from pathlib import Path

from ...model.errors import InputError, warn
from ...model.names import codec_named
from ...model.wording import as_typed

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_mb: int) -> bytes:
    try:
        if path.stat().st_size > most_mb * 1e6:
            raise InputError(f"{path} is larger than the limit of {most_mb} MB. Cut it down.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _as_stated(data: bytes, path: Path, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line} is not in {encoding}. Correct {as_typed('encoding')}, or save "
            "the file as UTF-8 with a byte-order mark."
        ) from None
    # Text in a code page is hardly ever sound UTF-8 as well.
    if not encoding.startswith("utf") and not data.isascii() and _tried(data, "utf-8"):
        warn(
            f"{path} is read as {encoding}, but looks like UTF-8. If its names look wrong, leave "
            f"out {as_typed('encoding')}, or save the file with a byte-order mark."
        )
    return text


def _tried(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _decoded(data: bytes, path: Path, stated: str | None) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return _tried(data, encoding)
    head = data[:2000]
    if head.count(0) > len(head) / 4 and not (stated or "").startswith("utf-32"):
        is_little = head[1::2].count(0) > head[::2].count(0)
        return _tried(data, "utf-16-le" if is_little else "utf-16-be")
    if stated:
        return _as_stated(data, path, "utf-8" if data.startswith(codecs.BOM_UTF8) else stated)
    if (text := _tried(data, "utf-8")) is not None or 0 in data:
        return text
    warn(
        f"{path} is read as Windows-1252. If its names look wrong, save it as UTF-8, or name its "
        f"code page, as in {as_typed('encoding', 'cp1250')}."
    )
    return _tried(data, "cp1252") or data.decode("latin-1")


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text, with every line ending as a newline. A byte-order mark wins over `encoding`."""
    text = _decoded(data, path, codec_named(encoding) if encoding else None)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")


def read_text(path: Path, most_mb: int, encoding: str | None = None) -> str:
    return decode(read_bytes(path, most_mb), path, encoding)
