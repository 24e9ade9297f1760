"""Bytes to text, whatever the editor saved."""

import codecs
from pathlib import Path

from ..model.errors import InputError, warn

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


def decode(data: bytes, path: Path) -> str:
    """The text, with every line ending as a newline."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    head = data[:2000]
    if not encodings and head.count(0) > len(head) / 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            if not encoding.startswith("utf"):
                warn(f"{path} is read as Windows-1252. If its names look wrong, save it as UTF-8.")
            return text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")
    raise InputError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")


def read_text(path: Path, most_mb: int) -> str:
    return decode(read_bytes(path, most_mb), path)


def plain(name: object) -> str:
    """A name without regard to letter case and spacing."""
    return " ".join(str(name).casefold().split())


def key(name: object) -> str:
    """A column or setting name in the form that the code uses."""
    return plain(name).replace(" ", "_").replace("-", "_")
