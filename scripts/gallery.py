"""Runs every bundled case, and draws the gallery and the README's picture. Takes a few minutes."""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.cases.bundled import bundled
from chemotaxis_fenicsx.cli import main
from chemotaxis_fenicsx.plots.fields import fields_figure
from chemotaxis_fenicsx.plots.pictures import has_space_time, plot_fit, space_time_figure
from chemotaxis_fenicsx.plots.recording import Recording

ROOT = Path(__file__).parents[1]
PICTURES, RESULTS = ROOT / "docs/gallery", ROOT / "results/gallery"
HEADING = """# Gallery

Each bundled case, at the end of its run. A case on an interval is shown over x and t.
Each is right to 2%, unless its file says that it is deliberately coarse.
`chemotaxis show NAME > mine.toml` gives you its file to start from, and `python scripts/gallery.py`
makes this page.
"""
# The case, the number of the panel to show, and its caption.
OVERVIEW = [
    ("stripes", 0, "Patterns"),
    ("blow_up", 3, "Blow-up, adapted mesh"),
    ("maze", 0, "A drawn maze"),
    ("angiogenesis", 0, "Vessels, over x and t"),
    ("ball", 0, "Aggregation in 3D"),
]


def draw(name: str) -> None:
    folder = RESULTS / name
    if main(["run", name, "--out", str(folder), "--resume", "--set", "output.picture=false"]):
        sys.exit(f"{name} failed.")
    is_a_line = has_space_time(folder) and not Recording(folder / "fields.pvd").frame(-1).symmetry
    plot = cf.plot_space_time if is_a_line else cf.plot_fields
    with Image.open(plot(folder, dpi=110)) as picture:
        picture.convert("RGB").save(PICTURES / f"{name}.webp", quality=85, method=6)


def draw_fit() -> None:
    cf.fit("wound", RESULTS / "wound-fit", resume=True)
    with Image.open(next(plot_fit(RESULTS / "wound-fit", dpi=120))) as picture:
        picture.convert("RGB").save(PICTURES / "wound_fit.webp", quality=85, method=6)


def panel(name: str, number: int) -> np.ndarray:
    """The pixels inside one pair of axes of a case's picture."""
    folder = RESULTS / name
    last = Recording(folder / "fields.pvd").frame(-1)
    figure = space_time_figure(folder) or fields_figure(last, None, False, 300)
    box = [axes for axes in figure.axes if axes.get_title()][number].get_position()
    figure.savefig(drawn := io.BytesIO(), format="png")
    with Image.open(drawn) as page:
        corners = np.array([box.x0, 1 - box.y1, box.x1, 1 - box.y0]) * (page.size * 2)
        return np.asarray(page.crop(tuple(corners + np.array([3, 3, -3, -3]))))


def draw_overview() -> None:
    panels = [panel(name, number) for name, number, _ in OVERVIEW]
    widths = [pixels.shape[1] / pixels.shape[0] for pixels in panels]
    figure = Figure((10, 2.15), dpi=170, layout="constrained")
    row = figure.subplots(1, len(panels), width_ratios=widths)
    for axes, pixels, (*_, caption) in zip(row, panels, OVERVIEW, strict=True):
        axes.imshow(pixels)
        axes.set_title(caption, fontsize=10)
        axes.set_axis_off()
    figure.savefig(ROOT / "docs/overview.webp", bbox_inches="tight", pil_kwargs={"quality": 90})


def section(name: str, case: Path) -> str:
    title = case.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
    return f"## {name}\n\n{title}: `chemotaxis run {name}`\n\n![{title}](gallery/{name}.webp)\n"


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    for name in sys.argv[1:] or bundled():
        draw(name)
    draw_fit()
    draw_overview()
    sections = [section(*item) for item in bundled().items()]
    (ROOT / "docs/gallery.md").write_text("\n".join([HEADING, *sections]), encoding="utf-8")
