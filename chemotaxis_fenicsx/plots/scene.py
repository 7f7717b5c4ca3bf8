"""The program that renders views in space with PyVista. `solids.py` starts it as a script.

It has a process of its own, since VTK may abort where there is no OpenGL. It does not import the
package, so it starts no MPI.
"""

import os
import pickle
import sys
from typing import Any

import numpy as np

# Of the isosurfaces: their place within the range of a field, and their opacity.
_LEVELS = {0.2: 0.18, 0.5: 0.4, 0.8: 1.0}
_STYLE = {"scalars": "share", "cmap": "viridis", "clim": (0, 1), "show_scalar_bar": False}
_STYLE |= {"ambient": 0.35, "diffuse": 0.7, "specular": 0.15}


def unstructured(points: Any, cells: Any) -> Any:
    import pyvista

    cells = np.array(cells)
    if cells.shape[1] == 4:  # VTK needs each to be right-handed, and DOLFINx does not.
        is_left = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
        cells[is_left] = cells[is_left][:, [1, 0, 2, 3]]
    kind = (pyvista.CellType.LINE, pyvista.CellType.TRIANGLE, pyvista.CellType.TETRA)
    return pyvista.UnstructuredGrid({kind[cells.shape[1] - 2]: cells}, np.array(points))


def _surface(grid: Any) -> Any:
    import pyvista
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    (extractor := vtkGeometryFilter()).SetInputData(grid)
    extractor.Update()
    return pyvista.wrap(extractor.GetOutput())


class Scene:
    """Its actors live on from one picture to the next, since new ones cost more than a picture."""

    def __init__(self, pixels: int) -> None:
        import pyvista

        theme = pyvista.themes.DocumentTheme()
        theme.anti_aliasing, theme.multi_samples = None, 0
        self._plotter: Any = pyvista.Plotter(off_screen=True, window_size=[pixels] * 2, theme=theme)
        self._plotter.add_axes(viewport=(0, 0, 0.22, 0.22), xlabel="x", ylabel="y", zlabel="z")
        self._actors: dict[Any, Any] = {}

    def _show(self, key: Any, shape: Any, **style: Any) -> None:
        if key in self._actors:
            self._actors[key].mapper.SetInputData(shape)
            self._actors[key].visibility = shape.n_cells > 0
        elif shape.n_cells:
            self._actors[key] = self._plotter.add_mesh(shape, render=False, **style)

    def _shade(self, key: Any, shape: Any, opacity: float = 1.0) -> None:
        if shape.n_cells and key != "tubes":  # They come with normals.
            shape = shape.compute_normals(cell_normals=False)
            shape.set_active_scalars("share")
        self._show(key, shape, opacity=opacity, **_STYLE)
        if key in self._actors:
            self._actors[key].prop.interpolation = "gouraud"

    def set_mesh(self, points: Any, cells: Any, box: Any) -> None:
        """The camera holds the `box`."""
        self._grid, self._corners = unstructured(points, cells), cells.shape[1]
        self._size = np.linalg.norm(box[1] - box[0])
        if self._corners == 4:
            surface = _surface(self._grid)
            self._show("skin", surface, color="slategray", opacity=0.12)
            edges = surface.extract_feature_edges(
                35, non_manifold_edges=False, manifold_edges=False
            )
            self._show("edges", edges, color="dimgray", line_width=2)
        self._box = box

    def pixels(self, shares: Any) -> Any:
        """For a field whose colours are these `shares` of the map."""
        grid, plotter = self._grid, self._plotter
        grid["share"] = shares
        if self._corners == 2:
            self._shade("tubes", _surface(grid).tube(radius=0.012 * self._size, n_sides=16))
        elif self._corners == 3:
            self._shade("surface", _surface(grid))
        else:
            for place, opacity in _LEVELS.items():
                level = shares.min() + place * np.ptp(shares) if np.ptp(shares) > 1e-6 else -1.0
                self._shade(place, grid.contour([level], "share"), opacity)
        plotter.view_vector((1.0, -1.5, 0.9), viewup=(0, 0, 1), render=False)
        plotter.reset_camera(render=False, bounds=self._box.T.ravel())
        plotter.render()
        return np.array(plotter.screenshot(return_img=True))


def main(pixels: int) -> None:
    """Answer each pickled request on the standard input: a mesh, unless it stays, and a field."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Libraries print what they like.
    scene = Scene(pixels)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        mesh, shares = pickle.load(sys.stdin.buffer)
        if mesh:
            scene.set_mesh(*mesh)
        pickle.dump(scene.pixels(shares), answers)
        answers.flush()


if __name__ == "__main__":
    main(int(sys.argv[1]))
