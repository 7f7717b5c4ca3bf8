"""The user's PETSc options, merged over the defaults."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from ..settings import Settings

_DEFAULT_PREFIX = "chemotaxis_"


def user_options(settings: Settings) -> tuple[str, dict[str, Any]]:
    """The prefix, and `petsc_options` over whatever PETSc's database has under that prefix."""
    prefix = settings.petsc_options_prefix or _DEFAULT_PREFIX
    database = PETSc.Options()
    stored = {key: value for key, value in database.getAll().items() if key.startswith(prefix)}
    # Asking for an option by name keeps PETSc from reporting it as unused.
    options = {key.removeprefix(prefix): stored[key] for key in stored if database.hasName(key)}
    given = (settings.petsc_options or {}).items()
    return prefix, options | {str(key).lstrip("-"): value for key, value in given}


@contextmanager
def in_database(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Put options into PETSc's global database for a block, so that no other solver sees them."""
    database = PETSc.Options(prefix)
    before = {key: database.getString(key) for key in options if database.hasName(key)}
    try:
        for key, value in options.items():
            database[key] = value
        yield
    finally:
        for key in options:
            del database[key]
        for key, value in before.items():
            database[key] = value


def petsc_cause(error: PETSc.Error) -> str:
    """The last line of a PETSc error, which names its cause."""
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
