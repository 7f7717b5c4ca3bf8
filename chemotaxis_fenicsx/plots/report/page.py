"""Fills a template, and writes the page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...environment import VERSION
from ...errors import warn
from ...results.files import write_text
from ...results.folder import REPORT
from .records import Problem


def write_page(
    folder: Path, template: str, problem: Problem, gaps: Mapping[str, str], **content: Any
) -> Path:
    """Every value is escaped, but for the equations of the `problem`."""
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    gaps = {**problem.gaps, **gaps}
    page = templates.get_template(template).render(
        title=folder.resolve().name, problem=problem, gaps=gaps, version=VERSION, **content
    )
    # The name of a file may hold bytes that are no text.
    write_text(folder / REPORT, page.encode(errors="replace").decode())
    for part, cause in gaps.items():
        warn(f"The report lacks the {part}. {cause}", UserWarning)
    return folder / REPORT
