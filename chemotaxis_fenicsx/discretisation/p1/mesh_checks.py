"""Notices on a mesh on which keeping the sign takes much artificial diffusion."""

from ...fem.graph import NodeGraph
from ...notices import Notices
from .equation import Equation

# A mesh is too obtuse if this share of it has this much artificial diffusion over the true one.
_MOST_SMEARED, _EXCESS = 0.2, 3.0


def check_mesh(graph: NodeGraph, equations: list[Equation], scheme: str, notices: Notices) -> None:
    if scheme == "galerkin":
        return
    if scheme == "low" and graph.obtuse_share > 0:
        notices.add(
            "mesh",
            f"This mesh is not acute: {graph.obtuse_share:.1%} of its edges need extra "
            'diffusion. There scheme="low" is not consistent, so it does not converge as the '
            'mesh is refined. Use scheme="afc".',
        )
    if graph.obtuse_share and graph.smeared_share(graph.stiffness, _EXCESS, False) > _MOST_SMEARED:
        notices.add(
            "mesh",
            "The cells of this mesh are too obtuse to trust: keeping the sign takes far more "
            "artificial diffusion than there is true diffusion, which can flatten the "
            'solution. Use scheme="positive_galerkin", which keeps the sign and adds none, or '
            "mesh the domain with cells that have no angle near 180 degrees.",
        )
    most, excess = (0.0, 0.0) if scheme == "low" else (_MOST_SMEARED, _EXCESS)
    for equation in (e for e in equations if e.terms.diffusion[1:]):
        if graph.smeared_share(equation.fluxes.stiffness, excess, by_axis=True) > most:
            notices.add(
                "mesh",
                f"{equation.terms.diffusion[0].name} is strongest across the edges of the "
                "mesh, so keeping the sign can smear the field. Align the edges with the "
                'fibres, or use scheme="positive_galerkin", which does not smear it.',
            )
