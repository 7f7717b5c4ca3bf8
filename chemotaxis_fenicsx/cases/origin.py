"""The comment in a saved case, which notes what the keys of a case cannot."""

import json
from typing import Any

from ..results.folder import CASE_HEADING
from ..settings import Settings

_NOTES = "# Origin: "


def heading(notes: dict[str, Any]) -> str:
    return f"{CASE_HEADING}{_NOTES}{json.dumps(notes)}\n"


def notes_in(text: str) -> dict[str, Any]:
    try:
        line = next(line for line in text.splitlines() if line.startswith(_NOTES))
        return dict(json.loads(line.removeprefix(_NOTES)))
    except (ValueError, TypeError, StopIteration):
        return {}


def drop_filled_tol(tables: dict[str, Any], text: str) -> None:
    """A saved case may show a default tol, which adaptive steps must not take for the user's."""
    solver = tables.get("solver")
    if not (text.startswith(CASE_HEADING) and isinstance(solver, dict)):
        return
    # Files without the note show the default, unless they adapt the mesh or are of this scheme.
    shows = not (solver.get("adapt") or solver.get("scheme") == "positive_galerkin")
    if notes_in(text).get("default_tol", shows) and solver.get("tol") == Settings.tol:
        del solver["tol"]
