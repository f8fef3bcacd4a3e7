"""All that is kept of a study of a critical point. Its result is made from this, whether fresh or from a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.models.lattice.base import LatticeModel
from jaxmc.results.described import described, lattice_model, rebuilt
from jaxmc.stats.fits.barrier import Barrier, barrier_of
from jaxmc.stats.fits.size_curves import CUMULANT, SizeCurve, error_of, from_jackknife, root
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.levels import ORDER, ORDER2, ORDER4, Grid, LevelSums
from jaxmc.stats.streaming.rungs import RungSums
from jaxmc.studies.critical.search import CONTINUOUS, FIRST_ORDER, Comparison, Finding, comparison_kind, finding_of
from jaxmc.updates.base import Update

REACH = 1.5  # standard deviations of the energy, by which reweighting may shift it
FEWEST_SAMPLES = 1000  # independent ones; at that reach a tenth of them carry the weight
HIGH_BARRIER = 1.0  # no continuous transition in two or three dimensions is known to keep one so high
SMALL = 16  # a length at which the energy of a continuous transition relaxes within the shortest warm-up
SEPARATE = 2.0  # the barrier between two phases that chains from two starts keep


def _reweighted(run: LevelSums, beta: float) -> Floats:
    means = run.means_at(beta).T
    with np.errstate(all="ignore"):
        columns = 1 - means[ORDER4] / (3 * means[ORDER2] ** 2), np.log(run.sites * means[ORDER2]), np.log(means[ORDER])
        return from_jackknife(np.stack(columns, 1))


@dataclass(frozen=True, eq=False)
class Size:
    """The run of one size, at one β near the transition."""

    length: int
    update: Update  # tuned
    rival: bool  # whether that is the rival of the model's default
    functions: list[str]  # the fingerprints of the user's functions
    chains: int
    thin: int
    warmup: int  # updates
    clock: int  # updates that each chain has made
    pace: float  # seconds for one of them, for all chains
    settled: bool  # if not, `run` is the last round of the warm-up
    run: Any  # `LevelSums`, or with disorder `RungSums`
    seconds: float  # that `run` took
    moves: int = 0  # how often it has begun again at another β
    doubt: str = ""
    state: Callable[[], NDArray[Any]] | None = None  # it unpacks the configurations

    @cached_property
    def slow(self) -> float:
        """The updates for an independent sample."""
        return float(self.thin * self.run.inefficiency)

    @property
    def cost(self) -> float:
        """The seconds for an independent sample."""
        return self.slow * self.pace / self.chains

    @cached_property
    def curve(self) -> SizeCurve:
        """Its cumulant, N⟨m²⟩ and ⟨|m|⟩ as far as they can be reweighted."""
        beta = self.run.beta
        reach = min(REACH / (self.run.spread or 1e-300), beta / 2)
        return SizeCurve(self.length, partial(_reweighted, self.run), beta - reach, beta + reach)

    @cached_property
    def barrier(self) -> Barrier:
        return barrier_of(self.run) if self.run.grid else Barrier(0.0, 0.0, self.run.beta, 0.0)


@dataclass(frozen=True, eq=False)
class Survey:
    """The settings of a study of a critical point, the comparisons of its search, and its runs at all sizes."""

    model: LatticeModel  # the template; from a file, a subclass comes back as its built-in base
    settings: dict[str, Any]  # JSON values that a resumed run must repeat
    seed: int
    comparisons: tuple[Comparison, ...] = ()
    sizes: tuple[Size, ...] = ()  # rising
    rivalry: tuple[float, ...] = ()  # a length, and the rival's cost there over the default's, once both were tried
    interrupted: bool = False
    devices: str | None = None

    @property
    def finding(self) -> Finding:
        """What the search has found, unless the larger sizes show a first-order transition."""
        finding = finding_of(self.comparisons, self.settings["beta"])
        if finding.transition == CONTINUOUS and self._first_order():
            return Finding(FIRST_ORDER, self.centre)
        return finding

    def _first_order(self) -> bool:
        """Whether the barrier between two phases is high and grows with the size, or keeps the chains apart.

        On a large lattice the two starts also stay apart for long at a continuous transition. So that counts only on a
        small one, or if the size before it has two peaks too.
        """
        for before, size in zip((None, *self.sizes), self.sizes, strict=False):
            telling = size.length <= SMALL or (before and before.settled and before.barrier.height > HIGH_BARRIER / 2)
            if telling and not size.settled and size.barrier.height > SEPARATE and size.run.starts_differ:
                return True
        barriers = [size.barrier for size in self.measured[-3:]]
        growing = all(b.height - a.height > 2 * math.hypot(a.error, b.error) for a, b in pairwise(barriers))
        return len(barriers) == 3 and growing and barriers[-1].height > HIGH_BARRIER

    @property
    def measured(self) -> list[Size]:
        """The sizes that have enough samples to be reweighted."""
        return [size for size in self.sizes if size.settled and size.run.samples >= FEWEST_SAMPLES]

    @cached_property
    def centre(self) -> float:
        """A rough β_c: where the cumulant of the largest size crosses that of one about half as long.

        If they do not cross as far as the largest can be reweighted, it is the end of that range on the right side.
        """
        if len(sizes := self.measured) < 2:
            return sizes[0].run.beta if sizes else finding_of(self.comparisons, self.settings["beta"]).beta
        large, near = sizes[-1].curve, sizes[-1].run.beta
        small = min(sizes[:-1], key=lambda size: abs(2 * size.length - large.length)).curve

        def excess(beta: float) -> float:
            return float(large.at(beta)[0, CUMULANT] - small.at(beta)[0, CUMULANT])

        noise = math.hypot(*(error_of(curve.at(near))[CUMULANT] for curve in (large, small)))
        if self.model._disorder and abs(excess(near)) < 2 * noise:  # flat curves would send it far off by chance
            return float(near)
        low, high = (large.low, near) if excess(near) > 0 else (near, large.high)
        beta = root(excess, low, high, near)
        return beta if math.isfinite(beta) else float(low + high - near)


def _size_tree(size: Size) -> dict[str, Any]:
    run = {name: getattr(size.run, name) for name in size.run.__dataclass_fields__}
    run |= {"grid": list(size.run.grid)} if size.run.grid else {}
    own = {name: getattr(size, name) for name in Size.__dataclass_fields__}
    return own | {"run": run, "update": described(size.update), "state": size.state and size.state()}


def _size(tree: dict[str, Any]) -> Size:
    parts: dict[str, Any] = {"update": rebuilt(tree["update"])}
    parts["state"] = None if tree["state"] is None else partial(np.array, tree["state"])
    run = tree["run"]
    parts["run"] = LevelSums(**run | {"grid": Grid(*run["grid"])}) if "grid" in run else RungSums(**run)
    return Size(**tree | parts)


def tree_of(survey: Survey) -> dict[str, Any]:
    """Return the survey as values for a file."""
    own = {name: getattr(survey, name) for name in Survey.__dataclass_fields__}
    rows = [[each.beta, *each.cumulants, *each.errors, each.decay, each.settled] for each in survey.comparisons]
    parts = {"comparisons": np.array(rows, float), "sizes": [_size_tree(size) for size in survey.sizes]}
    return own | parts | {"model": described(survey.model)}


def survey_of(tree: dict[str, Any]) -> Survey:
    rows = np.asarray(tree["comparisons"]).tolist()
    parts: dict[str, Any] = {"model": lattice_model(tree["model"]), "sizes": tuple(map(_size, tree["sizes"]))}
    parts["rivalry"], kind = tuple(tree["rivalry"]), comparison_kind(parts["model"])
    parts["comparisons"] = tuple(kind(r[0], (r[1], r[2]), (r[3], r[4]), r[5], bool(r[6])) for r in rows)
    return Survey(**tree | parts)
