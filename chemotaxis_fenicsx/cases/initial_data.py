"""The formulas of [initial], as data for a `Simulation`."""

from typing import Any

from dolfinx import fem

from ..errors import number
from ..fem.nodes import node_points
from ..formulas.formula import COORDINATES
from ..formulas.notation import names_in
from ..formulas.scope import Scope
from ..model.noise import uniform_noise
from .tables import Table


def initial_data(table: Table, scope: Scope, *, projected: bool) -> Table:
    """Each field draws noise of its own. Data that will be `projected` may have jumps."""
    values = {name: value for name, value in table.items() if name != "seed"}
    return {
        name: _datum(f"[initial] {name}", value, table["seed"] + 2**32 * n, scope, projected)
        for n, (name, value) in enumerate(values.items())
    }


def noisy_fields(table: Table) -> list[str]:
    """Those whose initial data have `noise`, which changes with the mesh."""
    return [name for name, v in table.items() if isinstance(v, str) and "noise" in names_in(v)]


def _datum(label: str, value: Any, seed: int, scope: Scope, projected: bool) -> Any:
    if not isinstance(value, str):
        return number(label, value)
    formula = scope.parse(label, value, ["noise"], seed)
    if not formula.names:
        return formula.number()
    if scope.regions_in(formula):
        noise = fem.Function(fem.functionspace(scope.mesh, ("Lagrange", 1)))
        noise.x.array[:] = uniform_noise(node_points(noise.function_space).T, seed)
        return formula(scope.place() | {"noise": noise})
    # UFL can be sampled again for narrow bumps, but its gradient does not see a jump.
    if "noise" not in formula.names and not projected:
        return formula(scope.place())
    function = formula.on_arrays([*COORDINATES, "noise"])
    return lambda x: function([*x, uniform_noise(x, seed)])
