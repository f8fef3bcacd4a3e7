"""The search for a transition, by comparing a small lattice with one up to twice as long, from hot to cold.

The cumulant falls short of 2/3 by D, a third of the relative variance of m². As the lattice grows, D rises on the hot
side of a transition, and falls as a power in an ordered phase. On a line of critical points it stays as it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmc.models.lattice.base import LatticeModel
from jaxmc.stats.resampling.groups import jackknife_error
from jaxmc.stats.streaming.levels import ORDER2, ORDER4, LevelSums

CONTINUOUS, FIRST_ORDER, MERGING, NONE, UNDECIDED = "continuous", "first order", "merging", "none", "undecided"
RATIO = 1.15  # from one β of the scan to the next
HALVINGS = 5  # of the interval in which the curves cross
ORDERING = -0.5  # the growth of D, below which a phase is ordered; on a large lattice it is -2 or less
RISING = 0.15  # the growth above which two curves are apart
RESOLVED = 0.25  # the error of a growth, up to which it can show that they are not
FALLING = 0.25  # the decay of m² from which it has no order, not even that of the planar XY model, with 1/8
DISORDERED = 0.6  # the decay beyond that of any critical point; there D no longer depends on the size
MERGED = 3  # points of the scan in a row at which the curves coincide
MARGIN = 1.03  # by which the crossing of two small lattices may miss a transition within the range


class Comparison(NamedTuple):
    """The two lattices at one β."""

    beta: float
    cumulants: tuple[float, float]  # of the smaller and the larger
    errors: tuple[float, float]
    decay: float  # ⟨m²⟩ falls as N^-decay: 1 if hot, 0 if ordered
    settled: bool

    @classmethod
    def of(cls, small: LevelSums, large: LevelSums, settled: bool) -> "Comparison":
        with np.errstate(all="ignore"):
            a, b = (1 - run.means[:, ORDER4] / (3 * run.means[:, ORDER2] ** 2) for run in (small, large))
            decay = np.log(small.means[0, ORDER2] / large.means[0, ORDER2]) / np.log(large.sites / small.sites)
            errors = float(jackknife_error(a)), float(jackknife_error(b))
        return cls(small.beta, (float(a[0]), float(b[0])), errors, float(np.nan_to_num(decay, nan=1.0)), settled)

    @property
    def frozen(self) -> bool:
        """Whether m² never changed on one of the lattices."""
        return max(self.cumulants) > 2 / 3 - 1e-9 and self.decay < FALLING

    @property
    def growth(self) -> tuple[float, float]:
        """How often D doubles from the smaller lattice to the larger, and the error of that."""
        deficits = np.maximum(2 / 3 - np.array(self.cumulants), 1e-12)
        return math.log2(deficits[1] / deficits[0]), math.hypot(*(self.errors / deficits)) / math.log(2)

    @property
    def beyond_crossing(self) -> bool:
        return self.frozen or (self.growth[0] < 0 and self.decay < DISORDERED)

    @property
    def merged(self) -> bool:
        growth, error = self.growth
        close = error < RESOLVED and ORDERING < growth < RISING + 2 * error
        return close and self.settled and self.decay < FALLING and not self.frozen

    def is_ordered(self, before: "Comparison | None") -> bool:
        """Whether this β is in an ordered phase. A frozen lattice is, unless it froze by degrees like a chain."""
        if self.frozen:
            return before is None or before.decay > FALLING
        growth, error = self.growth
        return growth + 2 * error < ORDERING and self.decay < DISORDERED


class GlassComparison(Comparison):
    """Two lattices of a glass. Its cumulants hardly part below the transition, so it is ordered once they meet."""

    @property
    def beyond_crossing(self) -> bool:
        return self.frozen or (self.growth[0] < 2 * self.growth[1] and self.decay < FALLING)

    def is_ordered(self, before: Comparison | None) -> bool:
        return self.beyond_crossing


def comparison_kind(model: LatticeModel) -> type[Comparison]:
    return GlassComparison if model._glassy else Comparison


class Finding(NamedTuple):
    """What the comparisons so far show."""

    transition: str  # while it is `UNDECIDED`, the next comparison is to be at `beta`
    beta: float = math.nan  # where the curves cross or begin to merge


def default_range(model: LatticeModel) -> tuple[float, float]:
    """Return a range around the β of mean-field theory, or for real spins, which have none, around the model's own."""
    if scale := model._mean_field_beta(model._examined()):
        return scale / 2, 16 * scale
    return model.beta / 8, 8 * model.beta


def _narrowed(scan: Sequence[Comparison], further: Sequence[Comparison], searched: Sequence[float]) -> Finding:
    """Halve the last interval of a scan that has reached the ordered phase."""
    hot = [i for i, each in enumerate(scan) if not each.beyond_crossing]
    if not hot:
        return Finding(NONE)
    ends = [scan[hot[-1]].beta, scan[hot[-1] + 1].beta]
    for each in further:
        ends[each.beyond_crossing] = each.beta
    beta = sum(ends) / 2
    if len(further) < HALVINGS:
        return Finding(UNDECIDED, beta)
    if not any(each.growth[0] > 3 * each.growth[1] or not each.settled for each in (*scan, *further)):
        jumps = max(each.decay for each in further) - min(each.decay for each in further) > FALLING
        return Finding(CONTINUOUS, beta) if jumps else Finding(NONE)  # in a field the order sets in by degrees
    return Finding(CONTINUOUS if searched[0] / MARGIN < beta < searched[1] * MARGIN else NONE, beta)


def finding_of(comparisons: Sequence[Comparison], searched: Sequence[float]) -> Finding:
    """Read the comparisons in the order in which they were made. Any crossing counts as `CONTINUOUS` here.

    The scan goes a little beyond the `searched` range, since a transition shows only from both sides.
    """
    for i, each in enumerate(comparisons):
        if each.is_ordered(comparisons[i - 1] if i else None):
            return _narrowed(comparisons[: i + 1], comparisons[i + 1 :], searched)
        if i + 1 >= MERGED and all(own.merged for own in comparisons[i + 1 - MERGED : i + 1]):
            return Finding(MERGING, comparisons[i + 1 - MERGED].beta)
    beta = searched[0] * RATIO ** (len(comparisons) - 1)
    frozen = len(comparisons) > 1 and comparisons[-1].frozen and comparisons[-2].frozen
    return Finding(NONE) if frozen or beta > searched[1] * RATIO**MERGED else Finding(UNDECIDED, beta)
