"""Pictures of a folder of results, which one rank should ask for, or of a `Simulation`.

Matplotlib is imported by the first picture.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, overload

from ..environment import collector_paused
from ..errors import InputError, number, whole_number
from ..parallel import collectively, on_root
from ..results.files import replacing
from ..results.folder import DIAGNOSTICS, SERIES, SPACE_TIME, check_no_sweep
from ..results.table import read_table
from ..simulation import Simulation
from .diagnostics import diagnostics_figure
from .drawing import drawing
from .frames import Frame, joined, own_part, welded
from .layout import DPI, PAGE_WIDTH
from .progress import counted
from .recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image
    from pyvista import UnstructuredGrid

type Location = str | PathLike[str]

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_MOST_FRAMES, _FILM_WIDTH = 60, 900


@overload
def plot_fields(
    results: Simulation,
    picture: None = None,
    *,
    log: bool | None = None,
    mesh: bool = False,
    dpi: float = DPI,
) -> "Figure": ...


@overload
def plot_fields(
    results: Simulation,
    picture: Location,
    *,
    log: bool | None = None,
    mesh: bool = False,
    dpi: float = DPI,
) -> Path: ...


@overload
def plot_fields(
    results: Location,
    picture: Location | None = None,
    *,
    t: float | None = None,
    log: bool | None = None,
    mesh: bool = False,
    dpi: float = DPI,
) -> Path: ...


def plot_fields(
    results: Location | Simulation,
    picture: Location | None = None,
    *,
    t: float | None = None,
    log: bool | None = None,
    mesh: bool = False,
    dpi: float = DPI,
) -> "Path | Figure":
    """Draw every field at the frame nearest to `t`, by default the last. Returns the file.

    `results` is a folder of results, a .pvd file or a `Simulation`. For a `Simulation` the call is
    collective, and without a `picture` it returns a Matplotlib figure on every rank.

    The suffix of `picture` chooses the format. `log` turns logarithmic scales on or off, where
    by default a towering peak gets one. `mesh` draws the cells.
    """
    _check_options(log, mesh, dpi)

    def figure_of(frame: Frame) -> "Figure":
        from .fields import fields_figure

        return fields_figure(frame, log, mesh, dpi)

    return _still(results, picture, t, figure_of, "")


def plot_3d(
    source: Location | Simulation,
    picture: Location | None = None,
    *,
    t: float | None = None,
    log: bool | None = None,
    dpi: float = DPI,
) -> "Path | Figure":
    """Draw every field in space, through PyVista. For a folder, it writes fields_3d.png.

    A volume is shown as three isosurfaces in its outline, a curved surface or a network with
    shading, and a flat domain as a relief. The arguments and the result are those of
    `plot_fields`. It needs OpenGL, but no display.
    """
    _check_options(log, dpi=dpi)

    def figure_of(frame: Frame) -> "Figure":
        from .scales import field_scales
        from .solids import Solids

        if frame.grid.is_interval:
            raise InputError("A run on an interval has no view in space. Draw it without --3d.")
        with closing(Solids(field_scales([frame], log), PAGE_WIDTH, dpi)) as sheet:
            sheet.show(frame, digits=5)
        return sheet.page

    return _still(source, picture, t, figure_of, "_3d")


def to_pyvista(source: Location | Simulation, *, t: float | None = None) -> "UnstructuredGrid":
    """A PyVista grid with each field as point data, and the time as the field data "t".

    `source` is a `Simulation`, or a folder of results with its frame nearest to `t`. For a
    `Simulation` the call is collective, and every rank gets the whole domain. Above degree 1 each
    cell is cut into linear pieces.
    """
    from .scene import unstructured

    if isinstance(source, Simulation):
        frame = joined(source.mesh.comm.allgather(_current_part(source, t)))
    else:
        frame = _frame_of(_recording(source), t)
    grid = unstructured((frame := welded(frame)).grid.points, frame.grid.cells)
    for name, values in frame.fields.items():
        grid.point_data[name] = values.copy()
    grid.field_data["t"] = [frame.time]
    return grid


def _frame_of(recording: Recording, t: float | None) -> Frame:
    return recording.frame(-1 if t is None else recording.nearest(number("t", t)))


def _current_part(sim: Simulation, t: float | None) -> Frame:
    if t is not None:
        raise InputError("A Simulation holds only its current time. Leave out t, or draw results.")
    return own_part(sim)


def _still(
    results: Location | Simulation,
    picture: Location | None,
    t: float | None,
    figure_of: Callable[[Frame], "Figure"],
    ending: str,
) -> "Path | Figure":
    """`ending` follows the name of the series in that of the default picture."""
    if not isinstance(results, Simulation):
        series = (recording := _recording(results)).path
        picture = picture or series.with_name(f"{series.stem}{ending}.png")
        return _save(lambda: figure_of(_frame_of(recording, t)), picture)
    comm, part = results.mesh.comm, _current_part(results, t)
    if picture := comm.bcast(picture):
        parts = comm.gather(part) or []
        return on_root(comm, lambda: _save(lambda: figure_of(joined(parts)), picture))
    parts = comm.allgather(part)
    with collectively(comm), drawing("The fields"):
        return figure_of(joined(parts))


def animate(
    results: Location,
    picture: Location | None = None,
    *,
    log: bool | None = None,
    mesh: bool = False,
    progress: bool = False,
) -> Path:
    """Draw the fields over time, in up to 60 frames with the same scales. Returns the GIF file."""
    _check_options(log, mesh)
    recording = _recording(results)
    path = Path(picture or recording.path.with_suffix(".gif"))
    if path.suffix.lower() != ".gif":
        raise InputError(f'The animation "{path}" needs a name that ends in .gif.')
    with drawing(path), replacing(path) as draft:
        from .film import images_of, write_gif

        numbers, counter = recording.evenly(_MOST_FRAMES), counted if progress else None
        images = images_of(recording, numbers, _FILM_WIDTH, log, mesh, counter)
        write_gif((image for _, image in images), draft)
    return path


def plot_space_time(
    results: Location,
    picture: Location | None = None,
    *,
    log: bool | None = None,
    mesh: bool = False,
    dpi: float = DPI,
) -> Path:
    """Draw each field of a run on an interval as colours over x and t. Returns the file."""
    _check_options(log, mesh, dpi)
    recording = _recording(results)
    if obstacle := _against_space_time(recording):
        raise InputError(f"{recording.path} {obstacle}, so it has no space-time picture.")

    def figure() -> "Figure":
        from .space_time import space_time_page

        return space_time_page(recording, log, mesh, dpi)

    series = recording.path
    name = SPACE_TIME if series.name == SERIES else f"{series.stem}_{SPACE_TIME}"
    return _save(figure, picture or series.with_name(name))


def plot_diagnostics(
    results: Location, picture: Location | None = None, *, dpi: float = DPI
) -> Path:
    """Draw the diagnostics in a folder of results, or in a CSV file. Returns the file."""
    _check_options(dpi=dpi)
    path = _find(results, DIAGNOSTICS)

    def figure() -> "Figure":
        try:
            return diagnostics_figure(read_table(path), dpi)
        except LookupError:
            raise InputError(f"{path} holds no diagnostics, or is damaged.") from None

    return _save(figure, picture or path.with_suffix(".png"))


def plot_fit(folder: Location, suffix: str = "png", dpi: float = DPI) -> Iterator[Path]:
    """Draw the pictures of a fit into its folder, and give each file."""
    _check_options(dpi=dpi)
    with drawing("The fit"):
        from .fit import FitPictures

        figures = FitPictures(Path(folder), dpi).all()
    for name, figure in figures.items():
        yield _save(figure, Path(folder, f"{name}.{suffix}"))


def field_images(results: Location, *, most: int, width: int) -> Iterator[tuple[float, "Image"]]:
    """The time and a picture of all fields, for up to `most` frames that end with the last.

    All are `width` pixels wide, and have the same height and the same scales.
    """
    from .film import images_of

    recording = _recording(results)
    numbers = recording.evenly(whole_number("most", most, at_least=1))
    return images_of(recording, numbers, whole_number("width", width, at_least=100))


def has_space_time(results: Location) -> bool:
    return _against_space_time(_recording(results)) is None


def space_time_figure(results: Location) -> "Figure | None":
    """None unless the run is on an interval, and has more than one frame."""
    from .space_time import space_time_page

    recording = _recording(results)
    return None if _against_space_time(recording) else space_time_page(recording, None, False, DPI)


def _against_space_time(recording: Recording) -> str | None:
    if not recording.frame(-1).grid.is_interval:
        return "is not on an interval"
    return None if recording.times[-1] > recording.times[0] else "has only one time"


def _check_options(log: object = None, mesh: object = False, dpi: object = DPI) -> None:
    if log not in (None, True, False):
        raise InputError(
            f"log is {log!r}. It must be True, False, or None for an automatic choice."
        )
    if mesh not in (True, False):
        raise InputError(f"mesh is {mesh!r}. It must be True or False.")
    if not 30 <= number("dpi", dpi) <= 1200:
        raise InputError(f"dpi is {dpi:g}. It must be from 30 to 1200.")


def _find(results: Location, name: str) -> Path:
    if not isinstance(results, str | PathLike):
        raise InputError(
            f"results is a {type(results).__name__}. It must be a folder of results, or its "
            f"{name}. Only plot_fields takes a Simulation."
        )
    path = Path(results) / name if Path(results).is_dir() else Path(results)
    if not path.is_file():
        first = Path(results) / "run-001"
        check_no_sweep(Path(results), f"Make its report, or plot one run, such as {first}.")
        raise InputError(f"There are no results to plot: {path} does not exist.")
    return path


def _recording(results: Location) -> Recording:
    return Recording(_find(results, SERIES))


def _save(figure: Callable[[], "Figure"], picture: Location) -> Path:
    path = Path(picture)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f'The picture "{path}" needs one of the suffixes {", ".join(_SUFFIXES)}.')
    with collector_paused(), drawing(path), replacing(path) as draft:
        figure().savefig(draft, format=path.suffix[1:].lower())
    return path
