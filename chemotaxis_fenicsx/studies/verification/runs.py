"""The paper's three problems, solved on the unit square and stored run by run."""

import hashlib
import json
import time
import zipfile
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray

from ...environment import VERSION
from ...fem.nodes import node_points
from ...model.chemotaxis import KellerSegel
from ...parallel import largest, on_root
from ...results.files import replacing
from ...settings import Settings
from ...simulation import Simulation
from .manufactured import with_exact_solution


def u_shape(x: Any, lib: Any) -> Any:
    return lib.cos(2 * np.pi * x[0]) + lib.cos(2 * np.pi * x[1]) + 3


def c_shape(x: Any, lib: Any) -> Any:
    return lib.cos(2 * np.pi * x[0]) + lib.sin(2 * np.pi * x[1]) - 2 * np.pi * x[1] + 9


def exact_u(x: Any, t: Any) -> Any:
    return ufl.sin(t) * u_shape(x, ufl)


def exact_c(x: Any, t: Any) -> Any:
    return ufl.sin(t) * c_shape(x, ufl)


# u0, c0 and the final time.
_PROBLEMS: dict[str, tuple[Any, Any, float]] = {
    "manufactured": (0.0, 0.0, 1.0),
    "gaussian": (
        lambda x: 10 * np.exp(-10 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)) + 5,
        0.0,
        0.1,
    ),
    "cosine": (lambda x: u_shape(x, np), lambda x: c_shape(x, np), 0.1),
}


@dataclass(frozen=True)
class Run:
    problem: str
    mu: float
    scheme: str
    cells: int
    steps: int
    boundary_bounds: str = "mirror"

    def __str__(self) -> str:
        bounds = f" ({self.boundary_bounds})" if self.scheme == "afc" else ""
        return f"{self.problem}, mu = {self.mu:g}, {self.scheme}{bounds}, h = 1/{self.cells}"

    def description(self) -> str:
        """Everything that decides the result, the solver's defaults included."""
        settings = Settings(scheme=self.scheme, boundary_bounds=self.boundary_bounds)
        return json.dumps(asdict(self) | asdict(settings) | {"version": VERSION})


@dataclass(frozen=True)
class Solution:
    """The final fields on the grid of nodes, indexed [x, y], and the least u of all steps."""

    u: NDArray[np.float64]
    c: NDArray[np.float64]
    least_u: float
    seconds: float

    def functions(self, comm: MPI.Comm) -> tuple[fem.Function, fem.Function]:
        cells = len(self.u) - 1
        space = fem.functionspace(mesh.create_unit_square(comm, cells, cells), ("Lagrange", 1))
        u, c = fem.Function(space), fem.Function(space)
        nodes = _grid_index(space, cells)
        u.x.array[:], c.x.array[:] = self.u[nodes], self.c[nodes]
        return u, c


def _grid_index(space: fem.FunctionSpace, cells: int) -> tuple[Any, ...]:
    return tuple(np.rint(node_points(space)[:, :2].T * cells).astype(int))


def solve(run: Run, comm: MPI.Comm) -> Solution:
    clock = time.perf_counter()
    u0, c0, end = _PROBLEMS[run.problem]
    model = KellerSegel(cell_diffusion=run.mu)
    if run.problem == "manufactured":
        model = with_exact_solution(model, exact_u, exact_c)
    square = mesh.create_unit_square(comm, run.cells, run.cells)
    # A step taken in halves would not be the paper's step.
    options = {"scheme": run.scheme, "boundary_bounds": run.boundary_bounds, "max_halvings": 0}
    sim = Simulation(square, model, u0, c0, **options)  # type: ignore[arg-type]
    lows: list[float] = []
    sim.run(
        end, end / run.steps, observers=[lambda _: lows.append(sim.u.x.array.min(initial=np.inf))]
    )
    grids = np.full((2, run.cells + 1, run.cells + 1), -np.inf)
    for grid, field in zip(grids, (sim.u, sim.c), strict=True):
        grid[_grid_index(field.function_space, run.cells)] = field.x.array
    u, c = largest(comm, grids)
    least = -largest(comm, [-min(lows)])[0]
    return Solution(u, c, float(least), comm.bcast(time.perf_counter() - clock))


class Store:
    """Solves each run once. With a folder, finished runs outlive the process."""

    def __init__(self, comm: MPI.Comm, folder: Path | None, say: Callable[[str], None]) -> None:
        self.comm, self._folder, self._say = comm, folder, say
        self.solutions: dict[Run, Solution] = {}

    def __getitem__(self, run: Run) -> Solution:
        if run not in self.solutions:
            solution = on_root(self.comm, lambda: self._read(run))
            if solution is None:
                solution = fresh = solve(run, self.comm)
                on_root(self.comm, lambda: self._write(run, fresh))
                self._say(f"solved  {run} in {solution.seconds:.1f} s")
            else:
                self._say(f"stored  {run}")
            self.solutions[run] = solution
        return self.solutions[run]

    def _path(self, run: Run) -> Path | None:
        digest = hashlib.sha256(run.description().encode()).hexdigest()[:12]
        return (
            self._folder and self._folder / f"{run.problem}-{run.scheme}-{run.cells}-{digest}.npz"
        )

    def _read(self, run: Run) -> Solution | None:
        if (path := self._path(run)) is None:
            return None
        try:
            with path.open("rb") as file, np.load(file) as stored:
                if str(stored["description"]) != run.description():
                    return None
                least_u, seconds = float(stored["least_u"]), float(stored["seconds"])
                return Solution(stored["u"], stored["c"], least_u, seconds)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _write(self, run: Run, solution: Solution) -> None:
        if (path := self._path(run)) is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft, draft.open("wb") as file:
                np.savez(file, description=run.description(), **asdict(solution))
