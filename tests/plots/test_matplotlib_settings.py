"""No setting of Matplotlib changes a picture, and no picture that fails costs the results."""

import json
from io import BytesIO
from pathlib import Path

import matplotlib
from launch import COMMAND, python
from problems import simulation

import chemotaxis_fenicsx as cf
from chemotaxis_fenicsx.plots.page import Page

RUN = ("run", "top_hat", "--cells", 2, "--step", 0.025, "--out", "out")
SETTINGS = {"text.usetex": True, "font.size": 40, "savefig.bbox": "tight", "axes.grid": True}


def reason():
    return json.loads(Path("out/summary.json").read_text())["reason"]


def test_the_commands_make_the_same_files_whatever_the_settings(chemotaxis):
    def files():
        chemotaxis("plot", "out", "--dpi", 40)
        chemotaxis("report", "out")
        names = ("fields.png", "fields.gif", "diagnostics.png", "report.html")
        return [Path("out", name).read_bytes() for name in names]

    with matplotlib.rc_context(SETTINGS):
        chemotaxis(*RUN)
        assert Path("out/fields.png").exists()
        found = files()
        assert matplotlib.rcParams["text.usetex"]  # The user's own figures keep it.
    assert found == files()


def test_a_figure_that_is_saved_later_keeps_its_style():
    def picture():
        cf.plot_fields(simulation(), dpi=40).savefig(stream := BytesIO(), format="png")
        return stream.getvalue()

    with matplotlib.rc_context(SETTINGS):
        found = picture()
    assert found == picture()


def test_an_unknown_backend_and_an_unwritable_font_cache_cost_no_picture(tmp_path):
    (tmp_path / "plain").touch()
    environment = {"MPLBACKEND": "absent", "MPLCONFIGDIR": str(tmp_path / "plain/folder")}
    python(*COMMAND, *RUN, environment=environment, cwd=tmp_path)
    assert (tmp_path / "out/fields.png").exists()


def test_two_ranks_keep_their_results_if_matplotlib_cannot_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("matplotlibrc").write_text("font.size: 12", encoding="utf-16")
    assert "matplotlibrc must be saved as UTF-8" in python(*COMMAND, *RUN, ranks=2).stdout
    assert reason() == "t_end"


def test_any_failure_of_a_picture_is_told_and_costs_nothing_else(chemotaxis, monkeypatch):
    def fail(*_):
        raise OverflowError("Exceeded cell block limit.\nMore on that.")

    monkeypatch.setattr(Page, "draw", fail)
    cause = "but the results are kept. OverflowError: Exceeded cell block limit."
    assert cause in chemotaxis(*RUN).out
    assert reason() == "t_end"
    assert cause in chemotaxis("plot", "out", status=1).err
    chemotaxis("sweep", *RUN[1:-1], "many", "--vary", "model.sensitivity=1", "--jobs", 1)
    for folder in ("out", "many"):
        chemotaxis("report", folder)
        assert cause in Path(folder, "report.html").read_text()
