"""The sizes at which z is measured, the chains at each, and their shares of the time."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxmc.arguments import whole_number
from jaxmc.compiling import on_cpu
from jaxmc.engine import layout
from jaxmc.lattice import Lattice, colouring
from jaxmc.models import Ising, Potts
from jaxmc.models.spins import varied
from jaxmc.stats.accumulator import Floats
from jaxmc.updates import Update, parts
from jaxmc.updates.soundness import flaw

SMALLEST = {1: 8, 2: 6, 3: 4}  # by dimension; below these the corrections are no longer a series
GROWTH = 1.25  # from one size to the next, at least
WIDE = 16  # the size from which they grow by √2, since each costs a compilation
PERIODS = (1, 2, 3, 6)  # of the lengths on which a lattice has its fewest sublattices and its ground state
TILE_WORDS = 2**13  # of state in a CPU's tile, which make up for the overhead of a sweep
ACCELERATOR_WORDS = 2**23
EVEN_SHARE = 0.25  # of the time, which tests the fit's form and does not go where it lowers the error most


def aspect(model: Ising | Potts) -> list[int]:
    lengths = model._geometry.lengths
    return [length // math.gcd(*lengths) for length in lengths]


def resized(model: Ising | Potts, length: int) -> Ising | Potts:
    """`length` is the shortest, a multiple of the `aspect`'s, and the others keep their ratios to it."""
    ratios = aspect(model)
    return varied(model, size=Lattice(model.lattice, tuple(length // min(ratios) * r for r in ratios)).size)


def _kind(model: Ising | Potts, update: Update, length: int) -> tuple[bool, int]:
    """Whether it is frustrated, and its sublattices if the update visits those. A small lattice stands for it."""
    small = resized(model, (length - 1) % (6 * min(aspect(model))) + 1 + 6 * min(aspect(model)))
    by_colour = any(getattr(leaf, "order", "") == "checkerboard" for leaf in parts.leaves(update))
    return isinstance(small, Ising) and small._bonds.frustrated, by_colour * int(colouring(small._geometry).max() + 1)


def period(model: Ising | Potts, update: Update) -> int:
    """Multiples of it all have the same dynamics."""
    unit = min(aspect(model))
    best = _kind(model, update, 6 * unit)
    return unit * next(p for p in PERIODS if all(_kind(model, update, k * unit) == best for k in range(p, 7, p)))


def ladder(model: Ising | Potts, update: Update) -> Iterator[int]:
    """Rising without end, from the smallest size at which the update is sound."""
    step, length = period(model, update), float(SMALLEST[len(model._geometry.lengths)])
    step *= 2 if step == 1 else 1
    for tried in itertools.count():
        grain = step * layout.power_of_two(length / (4 * step))
        found = grain * max(round(length / grain), 1)
        if tried > 3 or not flaw(resized(model, found), update):
            yield found
        length = max(found + step, found * (GROWTH if found < WIDE else math.sqrt(2)))


def checked_sizes(sizes: Any, model: Ising | Potts, update: Update, fewest: int) -> list[int]:
    given = sizes if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    lengths = sorted({whole_number("sizes", length, 2) for length in given})
    if len(lengths) < fewest:
        raise ValueError(f"sizes must hold at least {fewest} different length{'s' * (fewest > 1)}, not {lengths}")
    if strays := [length for length in lengths if length % period(model, update)]:
        raise ValueError(
            f"sizes must be multiples of {period(model, update)} here, and {strays[0]} is not: it would have another "
            "shape, other sublattices or another ground state, and its time would lie on another curve"
        )
    return lengths


def chains_for(sites: int, lanes: int, workers: int) -> int:
    """As few as run at full speed, because each must forget its start."""
    if not on_cpu():
        return lanes * min(max(layout.power_of_two(ACCELERATOR_WORDS / sites), 64), 2**16 // lanes)
    words = min(max(layout.power_of_two(TILE_WORDS / sites), layout.VECTOR), layout.TILE_CHAINS["cpu"] // lanes, 256)
    return max(lanes * words * workers, 64)


def shares(lengths: Sequence[int], costs: Floats, corrections: Sequence[float]) -> tuple[Floats, float]:
    """Of the time, and the variance that z would have after a second. `costs` are those of each ln tau after one.

    The best shares are proportional to each point's part in the error, so they are found by iteration.
    """
    x = np.array(lengths) / lengths[0]
    design = np.column_stack([np.log(x), np.power.outer(x, -np.array([0, *corrections[: max(len(x) - 3, 0)]]))])
    even = best = costs**0.3 / (costs**0.3).sum()

    def responses(times: Floats) -> Floats:
        found: Floats = np.linalg.pinv(design * np.sqrt(times / costs)[:, None])[0]
        return found

    for _ in range(50 * (len(x) > 1)):
        best = abs(responses(best)) * np.sqrt(best) + 1e-12
        best /= best.sum()
    mixed = (1 - EVEN_SHARE) * best + EVEN_SHARE * even
    return mixed, float((responses(mixed) ** 2).sum())
