"""Observables against a scanned parameter. Names are drawn as typed, and never read as mathematics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxmc.arguments import one_of
from jaxmc.parameters import parameters_of
from jaxmc.plot.files import Picture, checked_path, save
from jaxmc.plot.known import exact_curves
from jaxmc.printing import printable
from jaxmc.results import Result, Sweep
from jaxmc.results.frames import OF_THE_RUN, facts_of
from jaxmc.results.sweep import short, varying

PANEL = (4.2, 3.1)  # inches
MAX_PANELS = 12
MAX_LABELS = 16  # curves in the legend
TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
DOUBTED: dict[str, Any] = {"marker": "x", "color": "firebrick", "markersize": 8, "linestyle": "", "zorder": 4}


def points_of(data: Any) -> list[Result]:
    """Those that have been measured."""
    if not isinstance(data, Result | Sweep):
        raise TypeError(f"data must be a Sweep or a Result, not {type(data).__name__}")
    if not (results := [result for result in (data if isinstance(data, Sweep) else [data]) if result.steps]):
        raise ValueError("there is nothing to draw: no point has been measured yet")
    return results


def colour_of(number: int, curves: int) -> Any:
    """Red is kept for marks."""
    return f"C{(0, 1, 2, 4, 5, 6, 8, 9)[number]}" if curves <= 8 else colormaps["viridis"](number / curves)


def _axis(facts: Sequence[dict[str, Any]], x: Any) -> str:
    """A temperature if that varies, and otherwise the parameter that takes the most values."""
    names = [name for name in dict.fromkeys(name for row in facts for name in row) if name not in OF_THE_RUN]
    if x is not None:
        return one_of("x", x.replace("-", "_") if isinstance(x, str) else x, names)
    differing = [name for name in varying(facts) if name in names and all(name in row for row in facts)]
    if not differing:
        return "beta" if "beta" in names else names[0]
    return max(differing, key=lambda name: (name in ("beta", "temperature"), len({row[name] for row in facts})))


def _curves(results: Sequence[Result], facts: Sequence[dict[str, Any]], x: str) -> dict[str, list[int]]:
    """The points of each, by its label. An update's settings may be tuned, so they count only where they must."""
    alike = {x, *(("beta", "temperature") if x in ("beta", "temperature") else ())}
    others = [name for name in varying(facts) if name not in alike and name not in OF_THE_RUN]
    of_models = {"model", "temperature", *(name for result in results for name in parameters_of(result.model))}
    labels = [name for name in others if name in of_models]

    def distinct(names: Sequence[str]) -> int:
        return len({tuple(row.get(name) for name in (x, *names)) for row in facts})

    for name in others:
        labels += [name] if distinct([*labels, name]) > distinct(labels) else []
    found: dict[str, list[int]] = {}
    for i, row in enumerate(facts):
        if x in row:
            found.setdefault(", ".join(f"{printable(n)} {short(row[n])}" for n in labels if n in row), []).append(i)
    return found


def _names(results: Sequence[Result], names: Any) -> list[str]:
    scalars = list(dict.fromkeys(name for result in results for name in result if np.ndim(result[name].mean) == 0))
    if names is None:
        chosen = [name for name in scalars if not any(name in result._moments for result in results)][:MAX_PANELS]
    else:
        chosen = [one_of("names", name, scalars) for name in ([names] if isinstance(names, str) else names)]
    if not chosen:
        raise ValueError("there is no observable to draw: curves are for those that are single numbers")
    return chosen


def _draw(axes: Axes, name: str, places: Sequence[Any], results: Sequence[Result], colour: Any, joined: bool) -> bool:
    """It returns whether any point is unreliable."""
    own = [(at, r[name]) for at, r in zip(places, results, strict=True) if name in r and np.ndim(r[name].mean) == 0]
    x = np.array([place for place, _ in own])
    mean, error, reliable = (np.array([getattr(e, field) for _, e in own]) for field in ("mean", "error", "reliable"))
    if own:
        size = 4 if len(own) < 40 else 2
        axes.errorbar(
            x, mean, error, color=colour, marker="o", markersize=size, linestyle="", capsize=size / 2, elinewidth=1
        )
        axes.plot(x, mean, color=colour, linewidth=0.8, linestyle=":" if joined else "")
        axes.plot(x[~reliable], mean[~reliable], **DOUBTED)
    return not reliable.all()


def curves(data: Sweep | Result, names: Any = None, *, x: str | None = None, path: Any = None) -> Figure:
    """Each observable against a parameter, with error bars, and a curve for each value of the other parameters.

    A solid line is an exact result, and a red cross marks an unreliable estimate.

    Args:
        data: A sweep.
        names: The observables. By default, those of its table.
        x: The parameter along the axis. By default the temperature, or else the one with the most values.
        path: A file to save it in, whose ending gives the format.
    """
    target, results = None if path is None else checked_path(path), points_of(data)
    facts, chosen = [facts_of(result) for result in results], _names(results, names)
    axis = _axis(facts, x)
    numeric = all(isinstance(row.get(axis, 0), int | float) and math.isfinite(row.get(axis, 0)) for row in facts)
    found, columns = _curves(results, facts, axis), 2 if len(chosen) == 4 else min(len(chosen), 3)
    rows = -(-len(chosen) // columns)
    figure = Picture((PANEL[0] * max(columns, 1.4), PANEL[1] * rows + 0.6), dpi=110, layout="constrained")
    panels = {name: figure.add_subplot(rows, columns, i + 1) for i, name in enumerate(chosen)}
    keys, marks = [], {}
    for number, (label, own) in enumerate(found.items()):
        colour = colour_of(number, len(found))
        own = sorted(own, key=lambda i: facts[i][axis]) if numeric else own
        places: list[Any] = [facts[i][axis] if numeric else short(facts[i][axis]) for i in own]
        members = [results[i] for i in own]
        known = exact_curves(members, axis, places) if numeric else {}
        keys += [Line2D([], [], color=colour, marker="o", markersize=4, linestyle="", label=label)] if label else []
        for name, axes in panels.items():
            if _draw(axes, name, places, members, colour, joined=numeric and name not in known):
                marks["unreliable"] = Line2D([], [], label="unreliable", **DOUBTED)
            if name in known:
                axes.plot(
                    *known[name], color=colour, linewidth=1, zorder=1, marker="_" * (len(places) == 1), markersize=30
                )
                marks["exact"] = Line2D([], [], color="0.3", linewidth=1, label="exact")
    for name, axes in panels.items():
        axes.set_xlabel(printable(axis), **TYPED)
        axes.set_ylabel(printable(name)[:40], **TYPED)
        if numeric:
            axes.locator_params(axis="x", nbins=5)
        for text in () if numeric else axes.get_xticklabels():
            text.set(**TYPED)
    if handles := [*keys[:: -(-len(keys) // MAX_LABELS) or 1], *marks.values()]:
        legend = figure.legend(handles=handles, loc="outside upper center", ncols=2 * columns + 1, frameon=False)
        for text in legend.get_texts():
            text.set(**TYPED)
    if target:
        save(figure, target)
    return figure
