"""The page of a fit."""

from pathlib import Path

from ...results.fit_folder import read_fit
from ..drawing import drawing
from .images import Picture, drawn, embedded
from .page import write_page
from .records import Gaps, Problem, shown, without_folders

_BUDGET = 1_200_000  # In bytes, of each picture.
_TITLES = {
    "fit": "The data and the model",
    "residuals": "Residuals",
    "profiles": "Profile likelihood",
}
_VERDICTS = {
    "determined": ("good", "Determined"),
    "at_bound": ("doubt", "At a bound"),
    "undetermined": ("bad", "Undetermined"),
    None: ("plain", "Not profiled"),
}


def write_fit_page(folder: Path, problem: Problem) -> Path:
    found, gaps, pictures = read_fit(folder), Gaps(), dict[str, Picture]()
    with gaps.noting("pictures"), drawing("They"):
        from ..fit import FitPictures

        for name, figure in FitPictures(folder).all().items():
            pictures[name] = embedded(drawn(figure()), _TITLES[name], _BUDGET)
    rows = {
        name: (
            [shown(each[key], 4) or "none" for key in ("value", "low", "high")],
            _VERDICTS[each["verdict"]],
        )
        for name, each in found["parameters"].items()
    }
    facts = {"Values fitted": found["rows"], "AIC": round(found["aic"], 1), "Runs": found["runs"]}
    lines = [*(each["message"] for each in found["parameters"].values()), *found["remarks"]]
    content = {
        "lines": [*map(without_folders, lines)],
        "warnings": [*map(without_folders, found["warnings"])],
    }
    return write_page(
        folder, "fit.html", problem, gaps, facts=facts, rows=rows, pictures=pictures, **content
    )
