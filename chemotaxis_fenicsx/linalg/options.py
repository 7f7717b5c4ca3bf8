"""The user's choice of linear solvers, and their PETSc options, merged over the defaults."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from ..settings import Settings

_DEFAULT_PREFIX = "chemotaxis_"
_OF_LINEAR_SOLVERS = r"^(ksp|pc|mat|sub|mg)_"
_ONLY_REPORTS = r"monitor|view|converged_(reason|rate)"


class LinearOptions:
    """`petsc_options` over whatever PETSc's database has under the prefix, and which were read."""

    def __init__(self, settings: Settings) -> None:
        self.prefix = prefix = settings.petsc_options_prefix or _DEFAULT_PREFIX
        database = PETSc.Options()
        stored = {key: value for key, value in database.getAll().items() if key.startswith(prefix)}
        # Asking for an option by name keeps PETSc from reporting it as unused.
        self.values = {k.removeprefix(prefix): stored[k] for k in stored if database.hasName(k)}
        given = (settings.petsc_options or {}).items()
        self.values |= {str(key).lstrip("-"): value for key, value in given}
        self.read: set[str] = set()
        self.choice, self._watching = settings.linear_solver, set[str]()
        self.iterations: Counter[str] = Counter()  # Of "builtin" and of "petsc".

    def wants_petsc(self, field: str, suits_ours: bool, harmless: str = "") -> bool:
        """Whether PETSc solves for a field. `harmless` is an option that ours obeys too."""
        if self.choice != "auto" or not suits_ours:
            return self.choice != "builtin"
        keys = {k for k in self.keys_for(field) if re.search(_OF_LINEAR_SOLVERS, k)} - {harmless}
        if all(re.search(_ONLY_REPORTS, key) for key in keys):
            self._watching |= keys
        return bool(keys)

    def keys_for(self, field: str) -> dict[str, str]:
        """For each option of a field's solver, the user's key. "FIELD_option" wins."""
        own = {k.removeprefix(f"{field}_"): k for k in self.values if k.startswith(f"{field}_")}
        keys = {key: key for key in self.values} | own
        return {k: v for k, v in keys.items() if self.choice != "builtin" or k == "ksp_rtol"}

    def unread(self, comm: MPI.Comm) -> list[str]:
        if not self.values:
            return []
        read = set().union(*comm.allgather(self.read))
        return [key for key in self.values if key not in read]

    def notices(self, comm: MPI.Comm) -> list[str]:
        """What to tell the user, once each solver has been used."""
        switches = [
            f'The option "{key}" only reports, but it needs PETSc\'s linear solver, which took the '
            'place of ours. To say that this is meant, set linear_solver to "petsc".'
            for key in sorted(self._watching)
        ]
        return switches + [
            f'PETSc never read the option "{key}", so it has no effect. Check its spelling, and '
            'that it suits the solver in use: "snes_" options need solver="snes", and those of '
            'a preconditioner need its "pc_type".'
            for key in self.unread(comm)
        ]


@contextmanager
def in_database(prefix: str, options: Mapping[str, Any]) -> Iterator[set[str]]:
    """Put options into PETSc's global database for a block, so that no other solver sees them.

    After the block, the set that it yields holds the keys that PETSc has read.
    """
    read: set[str] = set()
    database = PETSc.Options(prefix)
    before = {key: database.getString(key) for key in options if database.hasName(key)}
    try:
        for key, value in options.items():
            database[key] = value
        yield read
        # Unlike the other methods, `used` does not put the prefix before a name.
        read.update(key for key in options if PETSc.Options().used(prefix + key))
    finally:
        for key in options:
            del database[key]
        for key, value in before.items():
            database[key] = value


def petsc_cause(error: PETSc.Error) -> str:
    """The last line of a PETSc error, which names its cause."""
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]
