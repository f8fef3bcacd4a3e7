"""Snapshots of the spins."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.plot.files import Picture, checked_path, save
from jaxmc.plot.scans import TYPED, points_of
from jaxmc.printing import printable
from jaxmc.results import Result, Sweep
from jaxmc.results.frames import OF_THE_RUN, facts_of
from jaxmc.results.sweep import short, varying

PANEL = 1.9  # inches
MAX_COLUMNS, MAX_PANELS = 10, 40
CHAINS = 8  # of a single point
SPINS = np.array([[0.13, 0.2, 0.36, 1], [0.98, 0.9, 0.65, 1]])  # down and up


def _first_chains(result: Result, count: int) -> Any:
    """Without unpacking the others."""
    found: list[Any] = []
    for unpack in (part for record in result._records if record.state for part in record.state.parts):
        found += list(unpack()[: count - len(found)])
        if len(found) == count:
            break
    return found


def _plane(spins: Any, lattice: str) -> Any:
    """A cubic lattice shows its first layer. A honeycomb's two sites of a cell lie side by side."""
    return spins[0] if lattice == "cubic" else np.atleast_2d(spins.reshape(len(spins), -1).squeeze())


def _draw(axes: Axes, result: Result, spins: Any, title: str) -> None:
    plane, q = _plane(spins, result.parameters["lattice"]), result.parameters.get("q")
    if q is None:
        colours = SPINS[(plane > 0).astype(int)]
    else:
        colours = colormaps["tab10" if q <= 10 else "tab20" if q <= 20 else "turbo"](
            plane if q <= 20 else plane / (q - 1)
        )
    axes.imshow(colours, interpolation="nearest", aspect="auto" if len(plane) == 1 else "equal")
    axes.set(xticks=[], yticks=[])
    axes.set_title(textwrap.fill(title, 24), fontsize="small", **TYPED)


def _panels(results: Sequence[Result]) -> tuple[list[tuple[Result, Any, str]], int]:
    """And the number of columns: if it fits, the points of one size."""
    if len(results) == 1:
        return [(results[0], spins, f"chain {i}") for i, spins in enumerate(_first_chains(results[0], CHAINS))], 4
    shown = results[:: -(-len(results) // MAX_PANELS)]
    facts = [facts_of(result) for result in shown]
    names = [name for name in varying(facts) if name not in (*OF_THE_RUN, "clusters")]
    titles = [", ".join(f"{printable(name)} {short(row[name])}" for name in names if name in row) for row in facts]
    run = next((i for i, row in enumerate(facts) if row["size"] != facts[0]["size"]), len(facts))
    panels = [(result, _first_chains(result, 1)[0], title) for result, title in zip(shown, titles, strict=True)]
    return panels, run if 1 < run <= MAX_COLUMNS else 8


def snapshots(data: Sweep | Result, *, path: Any = None) -> Figure:
    """Final configurations: the first chain of up to forty points, or eight chains of a single one.

    Each unit cell is a square. A cubic lattice shows one layer.

    Args:
        data: A result or a sweep of Ising or Potts models.
        path: A file to save it in, whose ending gives the format.
    """
    target = None if path is None else checked_path(path)
    results = [r for r in points_of(data) if r._records and {"lattice", "size", "beta"} <= set(r.parameters)]
    if not results:
        raise ValueError("snapshots are of Ising and Potts models, and there is none here")
    panels, columns = _panels(results)
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = Picture((PANEL * columns, (PANEL + 0.3) * rows), dpi=110, layout="constrained")
    for i, panel in enumerate(panels):
        _draw(figure.add_subplot(rows, columns, i + 1), *panel)
    if target:
        save(figure, target)
    return figure
