"""Panels laid out as figures, and titled. Users' names are drawn as typed, and never read as mathematics."""

import textwrap
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.analysis.analyze import analyze
from jaxmc.latex.symbols import OBSERVABLES
from jaxmc.plot import panels
from jaxmc.plot.files import Canvas, checked_path, new_figure
from jaxmc.plot.panels import Subject
from jaxmc.plot.style import MATH, TYPED, measured, typed
from jaxmc.printing import printable
from jaxmc.results.result import Result
from jaxmc.stats.verdict.doubt import Kind, of_kind

MAX_ROWS = 12
PANEL = (3.6, 2.7)  # inches
LETTERS = 11  # of a title, in an inch
VIEWS = panels.trace, panels.autocorrelation, panels.binning, panels.histogram


def _subjects(data: Any, names: Any) -> list[Subject]:
    """Return the series to draw. If no names are given, constant series are left out unless all are constant."""
    result = data if isinstance(data, Result) else analyze(data, columns=names)
    if not result._series:
        raise ValueError("this result has no series to draw: pass record= to simulate, naming the observables")
    names = [names] if isinstance(names, str) else names
    first = result.warmup if result.model is None else 0
    symbols = () if result.model is None else OBSERVABLES
    scalars = result._scalars(names if result is data else None)
    subjects = [Subject(*each, first, each[0] in symbols) for each in scalars]
    if not subjects:
        raise ValueError("names must name at least one observable, or be None for all")
    varying = [each for each in subjects if not of_kind(each.estimate._doubt, Kind.CONSTANT)]
    return subjects if names else varying or subjects


def _title(subject: Subject, inches: float) -> dict[str, Any]:
    """Return the keywords for a title of this width, which gives the estimate and any reason against it."""
    estimate, width = subject.estimate, max(int(LETTERS * inches), 12)
    reason = textwrap.wrap(printable(estimate.reason), width, max_lines=3, placeholder=" …")
    style = {"color": "black" if estimate.reliable else "firebrick", "fontsize": "medium"}
    if subject.own:
        return {"t": "\n".join([measured(subject.label, estimate), *map(typed, reason)]), **style, **MATH}
    label, value = printable(subject.label), str(estimate).replace("-", "−")
    text = f"{label if len(label) <= width // 2 else label[: width // 2] + '…'} = {value}"
    return {"t": "\n".join([text, *reason]), **style, **TYPED}


def _title_panel(axes: Axes, subject: Subject) -> None:
    title = _title(subject, axes.bbox.width / axes.figure.dpi)
    axes.set_title(title.pop("t"), loc="left", **title)


def _rows(subjects: list[Subject], path: Any) -> Canvas:
    """Return a new figure that has a titled part of four panels for each series."""
    file = None if path is None else checked_path(path)
    grid, scale = ((2, 2), 1.35) if len(subjects) == 1 else ((1, 4), 1.0)
    width, height = scale * PANEL[0] * grid[1], (scale * PANEL[1] * grid[0] + 0.4) * len(subjects)
    figure = new_figure(width, height)
    for row, subject in zip(figure.subfigures(len(subjects), squeeze=False).flat, subjects, strict=True):
        row.suptitle(x=0.005, ha="left", **_title(subject, width))
        row.subplots(*grid)
    return Canvas(figure, figure.axes, True, file)


def sheet(data: Any, names: Any = None, *, path: Any = None, axes: Any = None) -> Figure:
    """The trace, autocorrelation, binning and histogram of each series, in a row for each.

    Args:
        data: A `Result` with series, or anything that `analyze` takes.
        names: The observables. By default all that move, up to twelve.
        path: A file to save it in, whose ending gives the format.
        axes: Four `Axes` for each series, to draw on in place of a new figure. The first of them gets its title.
    """
    subjects = _subjects(data, names)
    if len(subjects) > MAX_ROWS:
        warnings.warn(
            f"the sheet shows the first {MAX_ROWS} of {len(subjects)} series: name others to see them", stacklevel=2
        )
        subjects = subjects[:MAX_ROWS]
    canvas = _rows(subjects, path) if axes is None else Canvas.of(len(VIEWS) * len(subjects), axes, path)
    for i, subject in enumerate(subjects):
        row = canvas.panels[len(VIEWS) * i : len(VIEWS) * (i + 1)]
        for view, panel in zip(VIEWS, row, strict=True):
            view(panel, subject)
        if not canvas.own:
            _title_panel(row[0], subject)
    return canvas.finished()


def _alone(view: Callable[[Axes, Subject], None], data: Any, name: str | None, axes: Any, path: Any) -> Figure:
    """Draw one view of one series, on the given axes or on new ones, and return the figure."""
    subjects = _subjects(data, name)
    if len(subjects) > 1:
        raise ValueError(f"name must pick one series of single numbers, and there are {len(subjects)}")
    canvas = Canvas.of(1, axes, path, panel=PANEL, scale=1.4)
    view(canvas.panels[0], subjects[0])
    _title_panel(canvas.panels[0], subjects[0])
    return canvas.finished()


def trace(data: Any, name: str | None = None, *, axes: Axes | None = None, path: Any = None) -> Figure:
    """The first chains against the step, with the mean over all chains.

    It draws on `axes` if they are given, saves to `path` if that is, and returns the figure.
    """
    return _alone(panels.trace, data, name, axes, path)


def autocorrelation(data: Any, name: str | None = None, *, axes: Axes | None = None, path: Any = None) -> Figure:
    """The autocorrelation function with its error and the automatic window.

    It draws on `axes` if they are given, saves to `path` if that is, and returns the figure.
    """
    return _alone(panels.autocorrelation, data, name, axes, path)


def binning(data: Any, name: str | None = None, *, axes: Axes | None = None, path: Any = None) -> Figure:
    """The error against the bin size, with its χ² bounds and the plateau.

    It draws on `axes` if they are given, saves to `path` if that is, and returns the figure.
    """
    return _alone(panels.binning, data, name, axes, path)


def histogram(data: Any, name: str | None = None, *, axes: Axes | None = None, path: Any = None) -> Figure:
    """The density, with the error of each bin.

    It draws on `axes` if they are given, saves to `path` if that is, and returns the figure.
    """
    return _alone(panels.histogram, data, name, axes, path)
