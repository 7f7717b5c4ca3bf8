"""Pictures as microscopes, cameras and drawing programs save them."""

import struct
import zlib
from io import BytesIO

from mpi4py import MPI

import imagecodecs
import numpy as np
import pytest
import tifffile
from dolfinx import mesh
from PIL import Image

from chemotaxis_fenicsx import AccuracyWarning, InputError, read_curve, read_picture

# As a viewer shows it. Each pixel covers a unit square of the plate.
GREY = np.array([[0, 51, 102], [153, 204, 255]], dtype=np.uint8)
CENTRES = np.meshgrid([1.5, 2.5, 3.5], [0.5, -0.5])
PLATE = mesh.create_rectangle(MPI.COMM_SELF, [[1, -1], [4, 1]], [1, 1])
DEEP = GREY.astype(np.uint16) * 200 + 7
# How a camera stores what a viewer turns upright, for each value of the EXIF tag.
STORED = {
    2: np.fliplr(GREY),
    3: GREY[::-1, ::-1],
    4: np.flipud(GREY),
    5: GREY.T,
    6: np.rot90(GREY),
    7: GREY[::-1, ::-1].T,
    8: np.rot90(GREY, -1),
}


def saved(pixels, kind="PNG", mode=None, **options):
    image = Image.fromarray(np.ascontiguousarray(pixels))
    (image.convert(mode) if mode else image).save(file := BytesIO(), kind, **options)
    return file.getvalue()


def tiff(pixels, photometric="minisblack", **options):
    tifffile.imwrite(file := BytesIO(), np.array(pixels), photometric=photometric, **options)
    return file.getvalue()


def retagged(content, name, value):
    with tifffile.TiffFile(file := BytesIO(content)) as opened:
        opened.pages[0].tags[name].overwrite(value)
    return file.getvalue()


def with_text(size):
    return png(3, 2, 8, 0, map(bytes, GREY), b"zTXtnote\0\0" + zlib.compress(b"a" * size))


def png(width, height, bits, colour, rows, *more):
    """The kinds of PNG that Pillow does not write."""
    header = struct.pack(">IIBBBBB", width, height, bits, colour, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    chunks = [b"IHDR" + header, *more, b"IDAT" + pixels, b"IEND"]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def deep_colour(levels):
    return png(3, 2, 16, 2, [np.repeat(row, 3).astype(">u2").tobytes() for row in levels])


def with_preview():
    file = BytesIO()
    preview = Image.new("L", (1, 1))
    preview.encoderinfo = {"tiffinfo": {254: 1}}
    Image.fromarray(GREY).save(file, "TIFF", save_all=True, append_images=[preview])
    return file.getvalue()


def damaged(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.fixture
def read(tmp_path):
    def read(content, name="dish.png", over=PLATE):
        (tmp_path / name).write_bytes(content)
        return read_picture(tmp_path / name, over)

    return read


BLACK_INK = np.dstack([0 * GREY, 255 - GREY])
PAGES = {"save_all": True, "append_images": [Image.fromarray(GREY.T.reshape(2, 3))]}
READ = {
    **{f"{m} PNG": (saved(GREY, mode=m), GREY / 255) for m in ("L", "P", "RGB", "RGBA", "LA")},
    **{f"{m} TIFF": (saved(GREY, "TIFF", m), GREY / 255) for m in ("L", "P", "RGB", "CMYK")},
    **{f"1-bit {kind}": (saved(GREY > 120, kind), GREY > 120) for kind in ("PNG", "TIFF")},
    **{f"16-bit {kind}": (saved(DEEP, kind), DEEP / 65535) for kind in ("PNG", "TIFF")},
    "big-endian": (saved(DEEP.astype(">u2"), "TIFF"), DEEP / 65535),
    "packed": (saved(DEEP, "TIFF", compression="tiff_lzw"), DEEP / 65535),
    "0 is white": (saved(DEEP, "TIFF", tiffinfo={262: 0}), 1 - DEEP / 65535),
    "floats": (saved(np.float32(GREY / 256), "TIFF"), GREY / 256),
    "16-bit colour": (deep_colour(GREY.astype(int) * 257), GREY / 255),
    "red": (saved(np.dstack([GREY, 0 * GREY, 0 * GREY])), 0.299 * GREY / 255),
    "ink on glass": (saved(BLACK_INK), GREY / 255),
    "coloured ink on glass": (saved(BLACK_INK, "TIFF", "RGBA"), GREY / 255),
    "clear grey": (saved(GREY, transparency=51), np.where(GREY == 51, 1, GREY / 255)),
    "clear entry": (saved(GREY, mode="P", transparency=0), np.where(GREY, GREY / 255, 1)),
    "clear 16-bit": (saved(DEEP, transparency=7), np.where(GREY, DEEP / 65535, 1)),
    "clear 2-bit": (
        png(3, 2, 2, 0, [b"\x18", b"\xe4"], b"tRNS\0\1"),
        [[0, 1, 2 / 3], [1, 2 / 3, 1]],
    ),
    "preview": (with_preview(), GREY / 255),
    **{
        f"{order}{kind} {packing}": (
            tiff((GREY / 256).astype(kind), byteorder=order, compression=packing),
            GREY / 256,
        )
        for order in "<>"
        for kind in ("f2", "f4", "f8")
        for packing in (None, "zlib", "lzw")
    },
    **{
        f"{mode} by {packing}": (saved(GREY, "TIFF", mode, compression=packing), GREY / 255)
        for mode in ("L", "P", "RGB", "CMYK", "YCbCr")
        for packing in ("tiff_lzw", "tiff_adobe_deflate", "packbits")
    },
    **{
        packing: (saved(GREY > 120, "TIFF", compression=packing), GREY > 120)
        for packing in ("tiff_ccitt", "group3", "group4")
    },
    **{
        f"flat {mode} by JPEG": (saved(0 * GREY + 51, "TIFF", mode, compression="jpeg"), 0.2)
        for mode in ("L", "RGB", "YCbCr")
    },
    "big-endian BigTIFF": (tiff(DEEP, bigtiff=True, byteorder=">"), DEEP / 65535),
    "big-endian, 0 is white": (tiff(65535 - DEEP, "miniswhite", byteorder=">"), DEEP / 65535),
    "tiles": (tiff(DEEP, tile=(16, 16), compression="lzw", predictor=True), DEEP / 65535),
    "4 bits": (tiff(GREY // 17, bitspersample=4), GREY / 255),
    "12 bits": (tiff(DEEP // 16, bitspersample=12), DEEP // 16 / 4095),
    "planes of 16 bits": (tiff([GREY * np.uint16(257)] * 3, "rgb", planarconfig=2), GREY / 255),
    "plane of opacity": (
        tiff([0 * GREY, 255 - GREY], planarconfig=2, extrasamples=[2], compression="zlib"),
        GREY / 255,
    ),
    "premultiplied": (tiff(np.dstack([GREY, GREY]), extrasamples=[1]), 1),
    "padded colours": (saved(GREY, "TIFF", "RGBX"), GREY / 255),
    "palette of 8 bits": (
        tiff(255 - GREY, "palette", colormap=np.uint16([range(255, -1, -1)] * 3)),
        GREY / 255,
    ),
    "ImageJ": (tiff(DEEP, imagej=True), DEEP / 65535),
    "OME": (tiff(DEEP, ome=True), DEEP / 65535),
    "slice with its stack's shape": (
        tiff(GREY, description='{"shape": [9, 2, 3]}', metadata=None),
        GREY / 255,
    ),
    "strip of no stated length": (retagged(tiff(GREY), "StripByteCounts", 0), GREY / 255),
    "greatest level as a statistic": (tiff(DEEP, extratags=[(281, "H", 1, 51007)]), DEEP / 65535),
}
REFUSED = {
    "TIFF stack": (saved(GREY, "TIFF", **PAGES), "stack of 2 pictures"),
    "ImageJ stack": (saved(GREY, "TIFF", description="ImageJ=1.5\nimages=40\n"), "stack of 40"),
    "animation": (saved(GREY, **PAGES), "stack of 2 pictures"),
    "floats": (saved(np.float32(GREY), "TIFF"), "run from 0 to 255"),
    "NaN": (saved(np.float32([[0, np.nan]]), "TIFF"), "include NaN"),
    "32 bits": (saved(np.int32(GREY), "TIFF"), "signed or 32-bit"),
    "short PNG": (saved(GREY)[:-20], "damaged"),
    "short TIFF": (saved(GREY, "TIFF")[:-2], "damaged"),
    "short JPEG": (saved(np.tile(GREY, (30, 30)), "JPEG")[:-200], "damaged"),
    "flipped bit": (damaged(saved(GREY, compress_level=0), 51), "damaged"),
    "short packed TIFF": (tiff(GREY, compression="jpeg")[:-9], "damaged"),
    "short tile": (tiff(GREY, tile=(16, 16))[:-250], "damaged"),
    "stack cut after a page": (saved(GREY, "TIFF", **PAGES)[:130], "damaged"),
    "empty strip": (retagged(tiff(GREY, compression="zlib"), "StripByteCounts", 0), "damaged"),
    "empty": (b"", "empty"),
    "GIF": (saved(GREY, "GIF"), "no PNG, JPEG or TIFF.* save it as PNG"),
    "unknown packing": (retagged(tiff(GREY), "Compression", 32809), "THUNDERSCAN"),
    "12-bit JPEG": (imagecodecs.jpeg8_encode(DEEP // 16, bitspersample=12), "12-bit"),
    "long text": (with_text(2**21), "cannot be decoded"),
    "Lab": (tiff(np.dstack([GREY] * 3), "cielab"), "CIELAB"),
    "coloured floats": (tiff(np.dstack([GREY / 255] * 3), "rgb"), "3 floating-point channels"),
    "two channels": (tiff(np.dstack([GREY, GREY]), planarconfig=1), "2 channels"),
    "two deep channels": (tiff(np.dstack([DEEP, DEEP]), planarconfig=1), "2 channels"),
    "two planes": (tiff([DEEP, DEEP], planarconfig=2, compression="zlib"), "2 channels"),
    "volume": (tiff([DEEP, DEEP], volumetric=True), "stack of 2"),
    "stack on one page": (tiff([DEEP, DEEP], truncate=True), "stack of 2"),
    "large": (png(10_000, 5001, 1, 0, []), "limit of 50,000,000"),
    "vast": (png(10**5, 10**5, 1, 0, []), "limit of 50,000,000"),
}


@pytest.mark.filterwarnings("error::chemotaxis_fenicsx.AccuracyWarning")
@pytest.mark.parametrize("form", READ)
def test_a_picture_is_upright_with_black_0_and_white_1(read, form):
    content, expected = READ[form]
    np.testing.assert_allclose(read(content)(*CENTRES), expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("orientation", STORED)
def test_a_picture_is_turned_as_a_viewer_turns_it(read, kind, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    content = saved(np.kron(STORED[orientation], np.ones((8, 8), np.uint8)), kind, exif=exif)
    np.testing.assert_allclose(read(content)(*CENTRES), GREY / 255, atol=0.01)


@pytest.mark.parametrize("form", REFUSED)
def test_a_picture_with_no_plain_meaning_is_refused(read, form, caplog):
    content, cause = REFUSED[form]
    with pytest.raises(InputError, match=rf"dish\.png: .*{cause}") as refusal:
        read(content)
    assert ("It is damaged" in str(refusal.value)) == (cause == "damaged")
    assert not caplog.records


def test_pixels_blend_between_their_centres_and_are_held_beyond_them(read):
    dish = read(saved(GREY))
    found = dish([2, 2, 1, 9, 2.75], [0, 0.5, 1, -9, -1])
    np.testing.assert_allclose(found, [0.4, 0.1, 0, 1, 0.85], atol=1e-15)
    assert dish(np.array([[2.0], [0.0], [7.0]])) == pytest.approx([0.4])


def test_white_is_exactly_1_everywhere(read):
    white = read(saved(np.full((7, 9, 4), 255, dtype=np.uint8)))
    assert (white(*np.random.default_rng(0).uniform(-1, 4, (2, 1000))) == 1).all()


def test_dark_colours_of_16_bits_get_a_notice(read):
    with pytest.warns(AccuracyWarning, match="about 16 levels are left"):
        read(deep_colour(GREY.astype(int) * 16))


def test_a_camera_of_12_bits_gets_a_notice_with_the_factor(read):
    with pytest.warns(AccuracyWarning, match="multiply the picture by 65535/4095"):
        dish = read(tiff(GREY // 51 * np.uint16(819), extratags=[(281, "H", 1, 4095)]))
    np.testing.assert_allclose(dish(*CENTRES) * 65535 / 4095, GREY / 255, rtol=0, atol=1e-15)


def test_a_channel_beside_the_colours_gets_a_notice(read):
    with pytest.warns(AccuracyWarning, match="Of its 4 channels, only RGB are read"):
        dish = read(tiff(np.dstack([GREY] * 4), "rgb", extrasamples=[0]))
    np.testing.assert_allclose(dish(*CENTRES), GREY / 255, rtol=0, atol=1e-15)


def test_a_picture_is_no_table_and_needs_two_axes(read, tmp_path):
    with pytest.raises(InputError, match="extends in both x and y"):
        read(saved(GREY), over=mesh.create_unit_interval(MPI.COMM_SELF, 2))
    with pytest.raises(InputError, match="Use read_picture"):
        read_curve(tmp_path / "dish.png")
    with pytest.raises(InputError, match="Use read_curve"):
        read(b"0,1\n1,2\n", "dose.csv")
