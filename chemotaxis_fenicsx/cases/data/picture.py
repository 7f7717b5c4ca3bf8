"""The brightness of a PNG, JPEG or TIFF picture, as a viewer shows it on white."""

import re
import warnings
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...model.grid import Grid

MAX_PIXELS = 50_000_000
MARKS = (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_TOO_LARGE = f"It has more pixels than the limit of {MAX_PIXELS:,}. Scale it down."
_SAVE_AS_GREY = "Save it in grey, with 8 or 16 bits and no sign."
_LUMA = (299, 587, 114)  # ITU-R BT.601, in thousandths.
_DIM = 1 / 8
# Tags of TIFF.
_KIND, _BITS, _PHOTOMETRIC, _DESCRIPTION, _PLANAR, _SAMPLE_FORMAT = 254, 258, 262, 270, 284, 339


@dataclass(frozen=True, eq=False)
class Pixels:
    """`levels` has the rows from the top. Black is 0."""

    levels: NDArray[Any]
    white: float
    notices: tuple[str, ...] = ()

    def over(self, low: Any, high: Any) -> Grid:
        """Stretched over the box between two corners."""
        levels = self.levels[::-1].T
        centres = [(np.arange(count) + 0.5) / count for count in levels.shape]
        knots = tuple(low[n] + (high[n] - low[n]) * shares for n, shares in enumerate(centres))
        return Grid(knots, levels, self.white)


def parse_picture(content: bytes) -> Pixels:
    from PIL import Image, ImageOps

    def opened() -> Any:
        return Image.open(BytesIO(content), formats=["PNG", "JPEG", "TIFF"])

    try:
        with warnings.catch_warnings(action="ignore"):
            opened().verify()  # Only this compares the checksums of a PNG.
            image = opened()
            if image.width * image.height > MAX_PIXELS:
                raise InputError(_TOO_LARGE)
            _check_single(image)
            tags = dict(getattr(image, "tag_v2", {}))
            # Byte 24 of a PNG has its bits for each sample.
            bits = content[24] if image.format == "PNG" else int(np.max(tags.get(_BITS, 8)))
            image.load()
            return _pixels(ImageOps.exif_transpose(image), bits, tags)
    except (InputError, MemoryError):
        raise
    except Image.DecompressionBombError:
        raise InputError(_TOO_LARGE) from None
    except Image.UnidentifiedImageError:
        raise InputError(
            "It is damaged, or it is no PNG, JPEG or TIFF of a kind that can be read. Open it in "
            "a viewer, and save it as PNG."
        ) from None
    except Exception as error:  # The decoders raise errors of many types.
        raise InputError(f"It is damaged or cut short ({error}).") from None


def _check_single(image: Any) -> None:
    """The further pictures in a JPEG are previews, and so are the reduced pages of a TIFF."""
    count = getattr(image, "n_frames", 1) if image.format in ("PNG", "TIFF") else 1
    if image.format == "TIFF":
        pages = []
        for page in range(count):
            image.seek(page)
            pages += [] if image.tag_v2.get(_KIND, 0) & 1 else [page]
        image.seek(pages[0] if pages else 0)
        # ImageJ may give a whole stack one directory.
        stated = re.match(r"(?s)ImageJ=.*\bimages=(\d+)", str(image.tag_v2.get(_DESCRIPTION)))
        count = int(stated[1]) if stated else len(pages)
    if count > 1:
        raise InputError(
            f"It is a stack of {count} pictures. Save the one slice, frame or channel to use."
        )


def _pixels(image: Any, bits: int, tags: dict[int, Any]) -> Pixels:
    is_deep = image.mode.startswith(("I", "F"))
    if 2 in np.ravel(tags.get(_SAMPLE_FORMAT, 1)) or (image.mode == "I" and bits > 16):
        raise InputError(
            f"Its pixels are signed or 32-bit integers, so none is white. {_SAVE_AS_GREY}"
        )
    if is_deep:
        return _deep_grey(image, bits, is_inverted=tags.get(_PHOTOMETRIC) == 0)
    if bits > 8 and tags.get(_PLANAR) == 2:
        raise InputError(f"It has a plane of 16 bits for each colour. {_SAVE_AS_GREY}")
    if "transparency" in image.info and image.mode in ("L", "RGB") and bits != 8:
        _scale_transparent_colour(image, bits)
    pixels = _ordinary(image)
    if bits > 8 and (top := pixels.levels.max() / pixels.white) < _DIM:
        notice = (
            "Of the 16 bits of each colour only 8 are read, and this picture is so dark that "
            f"about {top * 255 + 1:.0f} levels are left. Save it in grey, which keeps all 16."
        )
        return Pixels(pixels.levels, pixels.white, (notice,))
    return pixels


def _scale_transparent_colour(image: Any, bits: int) -> None:
    """Pillow scales the pixels to 8 bits, but not the colour that stands for transparency."""
    if bits > 8:
        raise InputError(f"It has 16-bit colours, of which one is transparent. {_SAVE_AS_GREY}")
    if image.info["transparency"] < 2**bits:
        image.info["transparency"] *= 255 // (2**bits - 1)


def _deep_grey(image: Any, bits: int, *, is_inverted: bool) -> Pixels:
    """Pillow would clip these to 8 bits, and it ignores that 0 may stand for white."""
    is_float = image.mode == "F"
    levels: Any = np.array(image, dtype=np.float32 if is_float else np.uint16)
    white = 1 if is_float else 2**bits - 1
    if is_float and not (levels.min() >= 0 and levels.max() <= 1):
        found = f"run from {levels.min():.6g} to {levels.max():.6g}"
        raise InputError(
            f"Its floating-point pixels {'include NaN' if np.isnan(levels).any() else found}. "
            "They must lie between 0 for black and 1 for white. Scale them, or use 16 bits."
        )
    if "transparency" in image.info:
        levels[levels == image.info["transparency"]] = white
    return Pixels(white - levels if is_inverted else levels, white)


def _ordinary(image: Any) -> Pixels:
    """Whole numbers keep grey, white and black exact, in whichever way they were saved."""
    if image.mode == "LAB":
        raise InputError(f"Its colours are in the Lab space. {_SAVE_AS_GREY}")
    is_transparent = image.has_transparency_data
    if image.mode in ("1", "L") and not is_transparent:
        return Pixels(np.array(image.convert("L")), 255)
    image = image.convert("LA") if image.mode == "La" else image
    colours = np.asarray(image.convert("RGBA" if is_transparent else "RGB"))
    levels: Any = sum(np.uint32(share) * colours[..., n] for n, share in enumerate(_LUMA))
    white = 255 * sum(_LUMA)
    if is_transparent:
        return Pixels(255 * white - (white - levels) * colours[..., 3], 255 * white)
    return Pixels(levels, white)
