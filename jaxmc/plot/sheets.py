"""Panels laid out as figures, and titled. Names are drawn as typed, and never read as mathematics."""

import itertools
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.plot import panels
from jaxmc.plot.files import Picture, checked_path, save
from jaxmc.plot.panels import Subject
from jaxmc.printing import printable
from jaxmc.results import Result
from jaxmc.results.analysis import analyze
from jaxmc.stats.verdict import CONSTANT

MAX_ROWS = 12
PANEL = (3.6, 2.7)  # inches
LETTERS = 11  # of a title, in an inch


def _subjects(data: Any, names: Any) -> list[Subject]:
    """Unless they are named, constants are left out beside series that move."""
    result = data if isinstance(data, Result) else analyze(data, columns=names)
    if not result._series:
        raise ValueError("this result has no series to draw: pass record= to simulate, naming the observables")
    names = [names] if isinstance(names, str) else names
    first = result.warmup if result.model is None else 0
    found = [Subject(*each, first) for each in result._scalars(names if result is data else None)]
    if not found:
        raise ValueError("names must name at least one observable, or be None for all")
    return found if names else [each for each in found if each.estimate.reason != CONSTANT] or found


def _title(subject: Subject, inches: float) -> dict[str, Any]:
    estimate, width = subject.estimate, int(LETTERS * inches)
    label = printable(subject.label)
    text = f"{label if len(label) <= width // 2 else label[: width // 2] + '…'} = {estimate}"
    lines = [text, *textwrap.wrap(printable(estimate.reason), width, max_lines=3, placeholder=" …")]
    colour = "black" if estimate.reliable else "firebrick"
    return {"t": "\n".join(lines), "color": colour, "fontsize": "medium", "parse_math": False, "usetex": False}


def sheet(data: Any, names: Any = None, *, path: Any = None) -> Figure:
    """The trace, autocorrelation, binning and histogram of each series, in a row for each.

    Args:
        data: A `Result` with series, or anything that `analyze` takes.
        names: The observables. By default all that move, up to twelve.
        path: A file to save it in, whose ending gives the format.
    """
    target = None if path is None else checked_path(path)
    subjects = _subjects(data, names)
    if len(subjects) > MAX_ROWS:
        warnings.warn(
            f"the sheet shows the first {MAX_ROWS} of {len(subjects)} series: name others to see them", stacklevel=2
        )
        subjects = subjects[:MAX_ROWS]
    grid, scale = ((2, 2), 1.35) if len(subjects) == 1 else ((1, 4), 1.0)
    width, height = scale * PANEL[0] * grid[1], (scale * PANEL[1] * grid[0] + 0.4) * len(subjects)
    figure = Picture((width, height), dpi=110, layout="constrained")
    views = panels.trace, panels.autocorrelation, panels.binning, panels.histogram
    for row, subject in zip(figure.subfigures(len(subjects), squeeze=False).flat, subjects, strict=True):
        row.suptitle(x=0.005, ha="left", **_title(subject, width))
        for view, axes in zip(views, itertools.chain.from_iterable(row.subplots(*grid, squeeze=False)), strict=True):
            view(axes, subject)
    if target:
        save(figure, target)
    return figure


def _alone(view: Callable[[Axes, Subject], None], data: Any, name: str | None, axes: Axes | None) -> Any:
    subjects = _subjects(data, name)
    if len(subjects) > 1:
        raise ValueError(f"name must pick one series of single numbers, and there are {len(subjects)}")
    axes = axes or Picture((1.5 * PANEL[0], 1.5 * PANEL[1]), layout="constrained").add_subplot()
    view(axes, subjects[0])
    title = _title(subjects[0], axes.bbox.width / axes.figure.dpi)
    axes.set_title(title.pop("t"), loc="left", **title)
    return axes.figure


def trace(data: Any, name: str | None = None, *, axes: Axes | None = None) -> Any:
    """The first chains against the step, with the mean over all chains. It returns the figure."""
    return _alone(panels.trace, data, name, axes)


def autocorrelation(data: Any, name: str | None = None, *, axes: Axes | None = None) -> Any:
    """The autocorrelation function with its error and the automatic window. It returns the figure."""
    return _alone(panels.autocorrelation, data, name, axes)


def binning(data: Any, name: str | None = None, *, axes: Axes | None = None) -> Any:
    """The error against the bin size, with its χ² bounds and the plateau. It returns the figure."""
    return _alone(panels.binning, data, name, axes)


def histogram(data: Any, name: str | None = None, *, axes: Axes | None = None) -> Any:
    """The density, with the error of each bin. It returns the figure."""
    return _alone(panels.histogram, data, name, axes)
