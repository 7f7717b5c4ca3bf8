"""Formats, animations, simulations without files, and what is refused."""

import re
from io import BytesIO
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from drawn import box, on, panels, pixels, record
from launch import python
from PIL import Image, ImageSequence
from problems import simulation

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.plots.pictures import field_images


@pytest.fixture
def rising(tmp_path):
    """A field that is t everywhere, from 0 to 4."""
    return record(tmp_path, {t: on(box(2, 2), u=lambda x, t=t: t + 0 * x[0]) for t in range(5)})


def commonest_colour(image):
    counts = image.convert("RGB").getcolors(2**16)
    return max(entry for entry in counts if entry[1] != (255, 255, 255))[1]


def colours(*shares):
    return 255 * matplotlib.colormaps["viridis"](np.array(shares, float))[:, :3]


def test_images_have_one_size_and_one_scale_and_end_with_the_last_frame(rising):
    times, images = zip(*field_images(rising, most=3, width=400), strict=True)
    assert times == (0, 2, 4)
    assert {image.size for image in images} == {(400, images[0].height)}
    np.testing.assert_allclose([*map(commonest_colour, images)], colours(0, 0.5, 1), atol=1)
    assert [time for time, _ in field_images(rising, most=1, width=200)] == [4]


def test_the_animation_keeps_the_colours(rising):
    found = [*map(commonest_colour, ImageSequence.Iterator(Image.open(cf.animate(rising))))]
    np.testing.assert_allclose(found, colours(0, 0.25, 0.5, 0.75, 1), atol=6)


def test_an_image_of_an_animation_is_upright(tmp_path):
    record(tmp_path, {0: on(box(2, 2), u=lambda x: np.minimum(x[1], 1 - x[0]))})
    [(_, image)] = field_images(tmp_path, most=1, width=400)
    red, _, blue = np.asarray(image).astype(int).T
    columns, rows = np.nonzero((red - blue > 100)[:300])
    assert columns.mean() < 0.3 * image.width
    assert rows.mean() < 0.3 * image.height


def test_vector_files_are_small_and_their_text_is_text(tmp_path):
    record(tmp_path, {0.5: on(box(100, 100), my_cells=lambda x: np.sin(9 * x[0] * x[1]))})
    svg, pdf = (cf.plot_fields(tmp_path, tmp_path / name, dpi=150) for name in ("a.svg", "a.PDF"))
    assert {"my_cells", "x", "t = 0.5"} <= {*re.findall(r">([^<]*)</text>", svg.read_text())}
    assert pdf.read_bytes().startswith(b"%PDF")
    assert b"/FontFile2" in pdf.read_bytes() and b"/Type3" not in pdf.read_bytes()
    assert max(svg.stat().st_size, pdf.stat().st_size) < 300_000


def test_the_command_takes_a_format_shows_progress_and_overwrite_clears_up(chemotaxis):
    run = ("run", "volume_filling", "--cells", 8, "--set", "time.end=0.01", "--out", "out")
    run += ("--set", "output.picture=false", "--set", "output.every=0.005")
    chemotaxis(*run)
    before = {*Path("out").iterdir()}
    printed = chemotaxis("plot", "out", "--format", "svg", "--log", "--mesh", "--dpi", 50).out
    made = {"fields.svg", "diagnostics.svg", "space_time.svg", "fields.gif"}
    assert {path.name for path in {*Path("out").iterdir()} - before} == made
    assert "100%  Drawing frame 3 of 3\n" in printed and "\r" not in printed
    assert "log scale" in Path("out/space_time.svg").read_text()
    chemotaxis(*run, "--overwrite")
    assert {*Path("out").iterdir()} == before


def test_a_simulation_shows_itself_and_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim = simulation(u0=lambda x: 1 + x[0], c0=lambda x: 2 + x[1])
    figure = cf.plot_fields(sim, dpi=50)
    (x, _, u), (_, y, c) = map(pixels, panels(figure))
    np.testing.assert_allclose([u, c], [1 + x, 2 + y])
    assert Image.open(BytesIO(figure._repr_png_())).format == "PNG"
    assert list(tmp_path.iterdir()) == []
    assert Image.open(cf.plot_fields(sim, "now.png", dpi=50)).width == 350
    with pytest.raises(cf.InputError, match="only its current time"):
        cf.plot_fields(sim, t=0)
    with pytest.raises(cf.InputError, match="Only plot_fields takes a Simulation"):
        cf.animate(sim)


ON_RANKS = """
import sys, numpy as np, pytest, chemotaxis_fenicsx as cf
from plots.drawn import WORLD, box, panels, pixels
sim = cf.Simulation(box(3, 3), cf.KellerSegel(), lambda x: 1 + x[0] + 2 * x[1], 0.0)
x, y, u = pixels(panels(cf.plot_fields(sim, dpi=50))[0])
np.testing.assert_allclose(u, 1 + x + 2 * y)
assert (x.max(), y.max()) == pytest.approx((1, 1), abs=0.01)
assert cf.plot_fields(sim, "direct.png", dpi=50).exists()
with pytest.raises(RuntimeError, match="No such file"):
    cf.plot_fields(sim, "absent/direct.png", dpi=50)
sim.run(0, observers=[cf.FieldSeries("fields.pvd")])
if WORLD.rank == 0:
    cf.plot_fields(".", dpi=50)
assert not {"pyvista", "vtkmodules", "matplotlib.pyplot"} & {*sys.modules}
"""


def test_two_ranks_draw_the_whole_domain_from_memory_and_from_files(tmp_path):
    python("-c", ON_RANKS, ranks=2, cwd=tmp_path)
    direct, read = (
        np.asarray(Image.open(tmp_path / name)) for name in ("direct.png", "fields.png")
    )
    assert (direct != read).mean() < 1e-3


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-12], "damaged: no element found"),
        (lambda text: "<html/>", "damaged: it holds no mesh"),
        (lambda text: text.replace("AAAAAAAA", "", 1), "damaged: .* has the wrong length"),
        (lambda text: text.replace('Name="u"', 'Name="v"'), "does not hold the fields"),
        (lambda text: text.replace("connectivity", "other"), "a part of its mesh is missing"),
        (None, "cannot be read: No such file"),
    ],
)
def test_a_damaged_frame_is_named_and_spoils_no_picture(rising, damage, cause):
    frame = rising / "frame2.vtu"
    frame.write_text(damage(frame.read_text())) if damage else frame.unlink()
    (rising / "fields.gif").write_text("earlier")
    with pytest.raises(cf.InputError, match=f"frame2.vtu.*{cause}"):
        cf.animate(rising)
    assert (rising / "fields.gif").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"picture": "a.doc"}, "one of the suffixes .png, .pdf, .svg"),
        ({"log": "off"}, "log is 'off'"),
        ({"mesh": "yes"}, "mesh is 'yes'"),
        ({"dpi": 0}, "dpi is 0"),
        ({"t": np.nan}, "t is nan"),
    ],
)
def test_bad_options_are_refused(rising, options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.plot_fields(rising, **options)
