"""Reads a user's file as bytes or as text, in whichever encoding it was saved.

The encoding is the first of these that applies: that of a byte-order mark, UTF-16 if many bytes
are zero, the setting `encoding`, UTF-8, and Windows-1252 with a warning.
"""

import codecs
from pathlib import Path

from ...model.errors import InputError, warn
from ...model.names import codec_named
from ...model.wording import as_typed

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_ENCODING_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In UTF-16, every other byte of Latin letters and digits is zero. A file is taken for UTF-16 if
# more than this share of its first bytes are zero.
_LEAST_ZERO_SHARE = 0.25
_SAMPLED_BYTES = 2000
# What is stripped from a text's ends: a byte-order mark, and the end-of-file character of DOS.
_INVISIBLE_ENDS = "\ufeff\x1a"


def read_bytes(path: Path, most_mb: int) -> bytes:
    """The content of an ordinary file, which may be at most `most_mb` megabytes long."""
    try:
        if path.stat().st_size > most_mb * 1e6:
            raise InputError(f"{path} is larger than the limit of {most_mb} MB. Cut it down.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def read_text(path: Path, most_mb: int, encoding: str | None = None) -> str:
    """The text of a file of at most `most_mb` megabytes, with every line ending as a newline."""
    return decode(read_bytes(path, most_mb), path, encoding)


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """The text in a file's bytes, with every line ending as a newline. `path` is for messages."""
    stated_encoding = codec_named(encoding) if encoding else None
    text = _decode_as_detected(data, path, stated_encoding)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it again as UTF-8 text.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.strip(_INVISIBLE_ENDS)


def _decode_as_detected(data: bytes, path: Path, stated_encoding: str | None) -> str | None:
    """The text in the first encoding that applies. None if the bytes are not valid in it."""
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if data.startswith(mark):
            return _try_decoding(data, encoding)

    head = data[:_SAMPLED_BYTES]
    has_many_zeros = head.count(0) > _LEAST_ZERO_SHARE * len(head)
    is_stated_utf32 = (stated_encoding or "").startswith("utf-32")
    if has_many_zeros and not is_stated_utf32:
        is_little_endian = head[1::2].count(0) > head[::2].count(0)
        return _try_decoding(data, "utf-16-le" if is_little_endian else "utf-16-be")

    if stated_encoding:
        encoding = "utf-8" if data.startswith(codecs.BOM_UTF8) else stated_encoding
        return _decode_as_stated(data, path, encoding)

    text = _try_decoding(data, "utf-8")
    if text is not None:
        return text
    if 0 in data:
        return None  # a binary file
    warn(
        f"{path} is read as Windows-1252. If its names look wrong, save it as UTF-8, or name its "
        f"code page, as in {as_typed('encoding', 'cp1250')}."
    )
    # Windows-1252 leaves a few bytes undefined, and Latin-1 none.
    return _try_decoding(data, "cp1252") or data.decode("latin-1")


def _decode_as_stated(data: bytes, path: Path, encoding: str) -> str:
    """The text in an encoding that the user has named, with a warning if that seems wrong."""
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        first_bad_byte = getattr(error, "start", 0)
        line = data.count(b"\n", 0, first_bad_byte) + 1
        raise InputError(
            f"{path}, line {line} is not in {encoding}. Correct {as_typed('encoding')}, or save "
            "the file as UTF-8 with a byte-order mark."
        ) from None
    # Text in a code page is hardly ever sound UTF-8 as well.
    is_code_page = not encoding.startswith("utf")
    if is_code_page and not data.isascii() and _try_decoding(data, "utf-8"):
        warn(
            f"{path} is read as {encoding}, but looks like UTF-8. If its names look wrong, leave "
            f"out {as_typed('encoding')}, or save the file with a byte-order mark."
        )
    return text


def _try_decoding(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
