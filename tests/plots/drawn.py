"""Fields with known values, and ways to read them back from a figure."""

import numpy as np
from dolfinx import fem, mesh
from problems import WORLD

from chemotaxis_fenicsx.plots.fields import fields_figure
from chemotaxis_fenicsx.plots.recording import Recording
from chemotaxis_fenicsx.results.index import Index
from chemotaxis_fenicsx.results.vtk import write_frame


def box(*cells, upper=1):
    create = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)
    domain = create[len(cells) - 1](WORLD, *cells)
    domain.geometry.x[:, : len(cells)] *= upper
    return domain


def on(domain, degree=1, **formulas):
    space = fem.functionspace(domain, ("Lagrange", degree))
    fields = {name: fem.Function(space) for name in formulas}
    for name, formula in formulas.items():
        fields[name].interpolate(formula)
    return fields


def record(folder, frames):
    """Write a series from fields by time."""
    files = [write_frame(folder / f"frame{n}", fields) for n, fields in enumerate(frames.values())]
    Index(folder / "fields.pvd", list(zip(frames, files, strict=True)))
    return folder


def figure_of(folder, fields, log=None, mesh=False):
    frame = Recording(record(folder, {0.0: fields}) / "fields.pvd").frame(0)
    return fields_figure(frame, log, mesh, 60)


def panels(figure):
    return [axes for axes in figure.axes if axes.images]


def pixels(axes):
    """The two coordinates and the value of each pixel, as the axes show them."""
    (image,) = axes.images
    values, (left, right, bottom, top) = image.get_array().filled(np.nan), image.get_extent()
    up, across = ((np.arange(n) + 0.5) / n for n in values.shape)
    return *np.meshgrid(left + across * (right - left), bottom + up * (top - bottom)), values


def texts(figure):
    found = figure.findobj(lambda artist: hasattr(artist, "get_text"))
    return [text.get_text() for text in found if text.get_text()]


def mesh_lines(axes):
    return axes.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2]
