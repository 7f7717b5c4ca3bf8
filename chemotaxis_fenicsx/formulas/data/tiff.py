"""The one picture in a TIFF file, through tifffile."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffFileError

from ...errors import InputError
from .pixels import SAVE_AS_GREY, Pixels, brightness, check_size

# Pillow's mode for each colour space, with a letter for each sample.
_MODES = {
    PHOTOMETRIC.MINISWHITE: "L",
    PHOTOMETRIC.MINISBLACK: "L",
    PHOTOMETRIC.PALETTE: "P",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_ALPHAS = {EXTRASAMPLE.ASSOCALPHA: "a", EXTRASAMPLE.UNASSALPHA: "A"}


def read_tiff(content: bytes) -> Pixels:
    # Only this file counts, and not the others of a set that its OME metadata describe.
    with _refusing_damage(), TiffFile(BytesIO(content), is_ome=False) as file:
        page = _only_page(file)
        if page.photometric == PHOTOMETRIC.YCBCR or page.compression == COMPRESSION.OJPEG:
            # tifffile does not decode all subsampled colours. Pillow also turns the picture.
            image = Image.open(BytesIO(content), formats=["TIFF"])
            image.seek(page.index)
            return brightness(image, 8)
        samples = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        samples = np.moveaxis(samples, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        return _pixels(page, samples).upright(page.tags.valueof("Orientation"))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs what is wrong with a file, and goes on with the rest."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    except TiffFileError as error:
        faults.append(str(error))
    except Exception:
        if not faults:
            raise
    finally:
        logger.removeFilter(note)
    if faults:
        raise InputError(f"It is damaged or cut short ({faults[0]}).")


def _only_page(file: TiffFile) -> Any:
    """Reduced pages are previews. ImageJ and others may give a whole stack one page."""
    if not (pages := [page.aspage() for page in file.pages]):
        raise TiffFileError("it has no page")
    page, *others = [page for page in pages if not page.is_reduced] or pages[:1]
    counts = [1 + len(others), page.imagedepth, (file.imagej_metadata or {}).get("images", 1)]
    if file.is_stk or any(part.get("truncated") for part in file.shaped_metadata or ()):
        counts.append(file.series[0].size // page.size)
    check_size(page.imagewidth, page.imagelength, max(counts))
    if page.is_tiled or page.compression != COMPRESSION.NONE:  # Decoders may not notice.
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends) > file.filehandle.size:
            raise TiffFileError("its pixels end beyond the file")
    return page


def _pixels(page: Any, samples: NDArray[Any]) -> Pixels:
    """`samples` is by row, column and channel."""
    if (mode := _MODES.get(page.photometric)) is None:
        space = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"Its colours are in the space {space}. {SAVE_AS_GREY}")
    is_float, bits = samples.dtype.kind == "f", page.bitspersample
    if not is_float and (samples.dtype.kind not in "bu" or samples.itemsize > 2):
        raise InputError(
            f"Its pixels are signed or 32-bit integers, so none is white. {SAVE_AS_GREY}"
        )
    samples, alpha, notices = _shown_channels(page, samples, mode)
    if is_float:
        _check_floats(samples)
    samples = samples.view(np.uint8) if samples.dtype == bool else samples
    white = 1 if is_float else 2**bits - 1
    # The tag is required. Where it is missing, viewers take deep grey to start at black.
    if page.photometric == PHOTOMETRIC.MINISWHITE and (
        bits <= 8 or "PhotometricInterpretation" in page.tags
    ):
        samples[..., :1] = (samples[..., 1:] if alpha == "a" else white) - samples[..., :1]
    if mode + alpha == "L":
        return Pixels(samples[..., 0], white).noting(*_unused_bits(page, white))
    if mode == "P":
        # Some programs fill the 16-bit palette with 8-bit colours.
        palette = page.colormap.T >> 8 * (page.colormap.max() > 255)
        parts = [palette[samples[..., 0]].astype(np.uint8), _eight_bits(samples[..., 1:], bits)]
        mode, bits, samples = "RGB", 8, np.dstack(parts)
    else:
        samples = _eight_bits(samples, bits)
    image = Image.frombytes(mode + alpha, samples.shape[1::-1], samples.tobytes())
    return brightness(image, bits).noting(*notices)


def _shown_channels(
    page: Any, samples: NDArray[Any], mode: str
) -> tuple[NDArray[Any], str, list[str]]:
    """Those of colour and opacity, Pillow's letter for the latter, and a notice of any others."""
    count, alpha = samples.shape[2], ""
    if count > len(mode) and mode != "CMYK":
        unstated = "A" if (mode, count) == ("RGB", 4) else ""
        alpha = _ALPHAS.get(page.extrasamples[0], "") if page.extrasamples else unstated
    shown, others = np.split(samples, [len(mode + alpha)], axis=2)
    if others.size and mode == "L":
        raise InputError(f"It has {count} channels. Split them, and save the one to use.")
    if (others != others[:1, :1]).any():
        return shown, alpha, [f"Of its {count} channels, only {mode}{alpha.upper()} are read."]
    return shown, alpha, []


def _check_floats(samples: NDArray[Any]) -> None:
    if samples.shape[2] > 1:
        raise InputError(f"It has {samples.shape[2]} floating-point channels. {SAVE_AS_GREY}")
    if not (samples.min() >= 0 and samples.max() <= 1):
        found = f"run from {samples.min():.6g} to {samples.max():.6g}"
        raise InputError(
            f"Its floating-point pixels {'include NaN' if np.isnan(samples).any() else found}. "
            "They must lie between 0 for black and 1 for white. Scale them, or use 16 bits."
        )


def _unused_bits(page: Any, white: int) -> list[str]:
    """By the standard, MaxSampleValue does not change the picture. But cameras mean it as white."""
    stated = page.tags.valueof("MaxSampleValue")
    if stated not in [2**bits - 1 for bits in range(8, white.bit_length())]:
        return []
    return [
        f"It states {stated} as its greatest level, but white is {white}. If {stated} is to "
        f"count as 1, multiply the picture by {white}/{stated}."
    ]


def _eight_bits(samples: NDArray[Any], bits: int) -> NDArray[np.uint8]:
    scaled = (
        samples >> (bits - 8) if bits >= 8 else samples.astype(np.uint16) * 255 // (2**bits - 1)
    )
    return scaled.astype(np.uint8)
