"""The sizes at which z is measured, the chains at each, and their shares of the time."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxmc.arguments import whole_number
from jaxmc.compiling import on_cpu
from jaxmc.engine.device import capacity
from jaxmc.geometry.lattice import Lattice
from jaxmc.kernels.base import Kernel
from jaxmc.kernels.graph.kawasaki import order_period
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.updates.base import Update

SMALLEST = {1: 8, 2: 6, 3: 4}  # by dimension; below these the corrections are no longer a series
TYPICAL = 12  # a size at which every lattice has its ground state, and the default update is that of a large one
GROWTH = 1.25  # from one size to the next, at least
CONSERVED_GROWTH = 1.2  # throughout, where the order is conserved: the cost of a size then rises far more steeply
WIDE = 16  # the size from which they grow by √2, since each costs a compilation
PERIODS = (1, 2, 3, 6)  # of the lengths on which a lattice has its fewest sublattices and its ground state
TILE_WORDS = 2**13  # of state in a CPU's tile, which make up for the overhead of a sweep
PAIRWISE_WORDS = 2**15  # the same where chains share their draws, whose cost is then spread over more of them
ACCELERATOR_WORDS = 2**23
EVEN_SHARE = 0.25  # of the time, which tests the fit's form and does not go where it lowers the error most


def aspect(model: LatticeModel) -> list[int]:
    """Return the ratios of a model's lengths in lowest terms, such as [1, 2] for 8 x 16."""
    lengths = model._geometry.lengths
    return [length // math.gcd(*lengths) for length in lengths]


def typical_length(model: LatticeModel) -> int:
    """Return the length at which a template is checked, and its default update chosen."""
    return TYPICAL * min(aspect(model))


def resized(model: LatticeModel, length: int) -> LatticeModel:
    """Return the model with this shortest length, a multiple of its `aspect`'s. The others keep their ratios."""
    ratios = aspect(model)
    return model._varied(size=Lattice(model.lattice, tuple(length // min(ratios) * r for r in ratios)).size)


def _kind(model: LatticeModel, update: Update, length: int) -> tuple[bool, int]:
    """Return whether this size is frustrated, and the number of sublattices that the update visits in turn, or 0.

    Both repeat with the length, so they are worked out on a small lattice.
    """
    small = resized(model, (length - 1) % (6 * min(aspect(model))) + 1 + 6 * min(aspect(model)))
    by_colour = any(leaf._site_order() == "checkerboard" for leaf in update._leaves())
    return small._frustrated, by_colour * int(small._graph._colouring.max() + 1)


def period(model: LatticeModel, update: Update) -> int:
    """The least length whose multiples all have the same dynamics."""
    unit = min(aspect(model))
    best, sample = _kind(model, update, 6 * unit), resized(model, 6 * unit)
    cells = next(p for p in PERIODS if all(_kind(model, update, k * unit) == best for k in range(p, 7, p)))
    exchanging = any(leaf._keeps_counts for leaf in update._leaves())
    return unit * math.lcm(cells, order_period(sample._graph, sample._geometry) if exchanging else 1)


def rising_lengths(model: LatticeModel, update: Update) -> Iterator[int]:
    """Yield ever larger lengths, from the smallest at which the update is sound."""
    step, length = period(model, update), float(SMALLEST[len(model._geometry.lengths)])
    step *= 2 if step == 1 else 1
    for tried in itertools.count():
        grain = step * capacity.power_of_two(length / (4 * step))
        nearest = grain * max(round(length / grain), 1)
        if tried > 3 or not update._flaw(resized(model, nearest)):
            yield nearest
        growth = CONSERVED_GROWTH if update._conserves() else GROWTH if nearest < WIDE else math.sqrt(2)
        length = max(nearest + step, nearest * growth)


def checked_sizes(sizes: Any, model: LatticeModel, update: Update, fewest: int) -> list[int]:
    given = sizes if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    lengths = sorted({whole_number("sizes", length, 2) for length in given})
    if len(lengths) < fewest:
        raise ValueError(f"sizes must hold at least {fewest} different length{'s' * (fewest > 1)}, not {lengths}")
    if strays := [length for length in lengths if length % period(model, update)]:
        raise ValueError(
            f"sizes must be multiples of {period(model, update)} here, and {strays[0]} is not: it would have another "
            "shape, order of visits or ground state, and its time would lie on another curve"
        )
    return lengths


def chains_for(sites: int, lanes: int, workers: int) -> int:
    """Choose as few chains as run at full speed, because each must forget its start."""
    if not on_cpu():
        return lanes * min(max(capacity.power_of_two(ACCELERATOR_WORDS / sites), 64), 2**16 // lanes)
    words = min(
        max(capacity.power_of_two(TILE_WORDS / sites), capacity.VECTOR), capacity.TILE_CHAINS["cpu"] // lanes, 256
    )
    return max(lanes * words * workers, 64)


def sharing_chains(sites: int, kernel: Kernel, workers: int) -> int:
    """Return the chains at which a kernel that shares its draws within groups of them runs at full speed on a CPU."""
    return workers * min(kernel.lanes * capacity.power_of_two(PAIRWISE_WORDS / sites), kernel.group)


def shares(lengths: Sequence[int], costs: Floats, corrections: Sequence[float]) -> tuple[Floats, float]:
    """Return each size's share of the time, and the variance of z after a second. `costs` are those of each ln tau.

    The variance is that of a fit with all but the last of the corrections, as far as the sizes allow. The shares suit
    a fit with the last one too: it is the level beyond, which the average of the fits takes in.
    """
    x, even = np.array(lengths) / lengths[0], costs**0.3 / (costs**0.3).sum()
    tested = tuple(corrections[: max(len(x) - 3, 0)])
    usual = tested[: len(corrections) - 1]

    def responses(terms: Sequence[float], times: Floats) -> Floats:
        design = np.column_stack([np.log(x), np.power.outer(x, -np.array([0, *terms]))])
        response: Floats = np.linalg.pinv(design * np.sqrt(times / costs)[:, None])[0]
        return response

    def best_for(terms: Sequence[float]) -> Floats:
        """The best shares are proportional to each point's part in the error, so they are found by iteration."""
        best: Floats = even
        for _ in range(50 * (len(x) > 1)):
            best = abs(responses(terms, best)) * np.sqrt(best) + 1e-12
            best /= best.sum()
        return best

    best = np.mean([best_for(terms) for terms in dict.fromkeys([usual, tested])], 0)
    mixed = (1 - EVEN_SHARE) * best + EVEN_SHARE * even
    return mixed, float((responses(usual, mixed) ** 2).sum())
