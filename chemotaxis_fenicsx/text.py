"""Text in the encodings that people's programs save."""

import codecs
import math
import re

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # It begins like the mark of UTF-16, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def decoded(data: bytes) -> str:
    """The text in any usual encoding, with plain line ends."""
    try:
        return re.sub(r"\r+\n?", "\n", _decode(data).lstrip("\ufeff"))
    except UnicodeDecodeError:
        raise InputError("It is not a text file, or it is cut short.") from None


def percent(share: float) -> str:
    """With two digits, and no exponent down to a millionth of one percent."""
    if not share < 1:
        return "100% or more"
    return f"{100 * share:.{max(1 - math.floor(math.log10(max(100 * share, 1e-6))), 0)}f}%"
