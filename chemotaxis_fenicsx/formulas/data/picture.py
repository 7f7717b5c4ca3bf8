"""Tells the format of a picture from its first bytes, and reads PNG and JPEG through Pillow."""

import re
import warnings
from io import BytesIO
from typing import Any

import numpy as np

from ...errors import InputError
from .pixels import SAVE_AS_GREY, SAVE_AS_PNG, Pixels, brightness, check_size

_PNG, _JPEG = b"\x89PNG", b"\xff\xd8\xff"
MARKS = (_PNG, _JPEG, b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"II\0*", b"MM*\0")


def parse_picture(content: bytes) -> Pixels:
    if not content:
        raise InputError("It is empty.")
    if not content.startswith(MARKS):
        raise InputError(f"In spite of its name, it is no PNG, JPEG or TIFF. {SAVE_AS_PNG}")
    try:
        with warnings.catch_warnings(action="ignore"):
            if content.startswith(_PNG):
                return _read_png(content)
            if content.startswith(_JPEG):
                return _read_jpeg(content)
            from .tiff import read_tiff

            return read_tiff(content)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Decoders raise errors of many types, also for valid files.
        cause = str(error).rstrip(".") or type(error).__name__
        if re.search("truncated|failed to read|unpack requires", cause):
            raise InputError(f"It is damaged or cut short ({cause}).") from None
        raise InputError(f"It cannot be decoded ({cause}). {SAVE_AS_PNG}") from None


def _read_png(content: bytes) -> Pixels:
    from PIL.PngImagePlugin import PngImageFile

    try:
        image = PngImageFile(BytesIO(content))
        check_size(*image.size, image.n_frames)
        PngImageFile(BytesIO(content)).verify()  # Only this compares the checksums.
        image.load()
    except (OSError, SyntaxError) as error:  # Pillow knows every kind of PNG.
        raise InputError(f"It is damaged or cut short ({error}).") from None
    bits, clear = content[24], image.info.get("transparency")  # Byte 24 is the bit depth.
    if image.mode.startswith("I"):  # Pillow's conversions would clip this to 8 bits.
        levels = np.array(image, dtype=np.uint16)
        if clear is not None:
            levels[levels == clear] = 2**bits - 1
        return Pixels(levels, 2**bits - 1).upright(_orientation(image))
    if clear is not None and image.mode in ("L", "RGB") and bits != 8:
        # Pillow scales the pixels to 8 bits, but not the colour that stands for transparency.
        if bits > 8:
            raise InputError(f"It has 16-bit colours, of which one is transparent. {SAVE_AS_GREY}")
        if clear < 2**bits:
            image.info["transparency"] *= 255 // (2**bits - 1)
    return brightness(image, bits).upright(_orientation(image))


def _read_jpeg(content: bytes) -> Pixels:
    """Any further pictures in it are previews."""
    from PIL.JpegImagePlugin import JpegImageFile

    image = JpegImageFile(BytesIO(content))
    check_size(*image.size, 1)
    return brightness(image, 8).upright(_orientation(image))


def _orientation(image: Any) -> object:
    from PIL.ExifTags import Base

    return image.getexif().get(Base.Orientation)
