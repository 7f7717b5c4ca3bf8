"""A report from Python."""

from os import PathLike
from pathlib import Path


def write_report(folder: str | PathLike[str]) -> Path:
    """Write report.html in the folder of a run, a sweep or a fit, and return it.

    Call it on one rank. A part that cannot be read is left out, with its cause on the page and in a
    warning.
    """
    # Imported only now, which spares the package's start all that reads case files.
    from .problem import report_on

    return report_on(Path(folder))
