"""Chooses the kind of picture for a mesh."""

from .curves import Curves
from .disks import CurvesAndDisks
from .frames import Frame
from .layout import PAGE_WIDTH
from .maps import magnified_maps, maps
from .page import Page
from .projections import network_viewer, surface_viewer
from .scales import field_scales
from .sheet import Scales, Sheet
from .slices import slice_viewer
from .zoom import close_ups


def sheet_for(frame: Frame, scales: Scales, mesh: bool, width: float, dpi: float) -> Sheet:
    """Panels that suit `frame`, and are still empty. `width` is that of the page in inches."""
    grid = frame.grid
    if grid.is_interval:
        return (CurvesAndDisks if frame.symmetry else Curves)(grid, scales, mesh, width, dpi)
    if grid.dimension == 3:
        viewer = slice_viewer(frame)
    else:
        viewer = surface_viewer(grid) if grid.dimension == 2 else network_viewer(grid)
    return maps(grid, viewer, scales, mesh, width, dpi)


def fields_figure(frame: Frame, log: bool | None, mesh: bool, dpi: float) -> Page:
    sheet: Sheet
    if closer := close_ups(frame):
        views = [*surface_viewer(frame.grid)(frame.grid), *closer]
        sheet = magnified_maps(frame, views, log, mesh, dpi)
    else:
        sheet = sheet_for(frame, field_scales([frame], log), mesh, PAGE_WIDTH, dpi)
    sheet.show(frame, digits=7 if closer else 5)
    return sheet.page
