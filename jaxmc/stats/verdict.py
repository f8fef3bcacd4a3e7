"""The one verdict: whether a mean and its error can be trusted, and if not, why."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.errors import MIN_DOF, Errors, standard_errors, too_few_dof
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.summary import Summary
from jaxmc.stats.tails import Tails, is_light, tails
from jaxmc.stats.tau import Times, autocorrelation_times

MIN_ESS = 200  # effective samples from few chains; with fewer, a slower mode hides too easily
GROWTH_CHANCE = 5e-3  # false alarms from the test for a plateau, for each observable
MIN_COUNTS = 25  # independent visits to a histogram entry; fewer are not normally distributed
FROZEN_CHANCE = 1e-4  # a chain that never moved is a fault if chance would do that less often

CONSTANT = "it never changed, so no error can be measured"
FEW_COUNTS = "this entry has too few counts for an error bar: run more chains or steps"
NOT_FINITE = "it is NaN or infinite in some chains"
SKEWED = "a few rare values dominate the error: run more chains or steps"

Mask = NDArray[np.bool_]
Fault = tuple[Mask, Callable[[int], str]]


def serious(reasons: Any, harmless: Collection[str] = (CONSTANT, FEW_COUNTS)) -> str:
    """The first of an estimate's reasons that reflects on the run, and not just on one sparse or constant entry."""
    return next((reason for reason in np.ravel(reasons).tolist() if reason and reason not in harmless), "")


@dataclass(frozen=True)
class Judged:
    """The estimates of all components of a summary, before any doubt about the run that made it."""

    summary: Summary
    errors: Errors
    times: Times
    ess: Floats
    reasons: NDArray[np.object_]
    too_short: Mask
    tails: Tails

    def estimate(self, components: slice, shape: tuple[int, ...], doubt: Any = "") -> Estimate:
        """One observable. A `doubt`, for the whole of it or for each entry, goes before its own reasons."""
        own = self.reasons[components]
        doubt = np.asarray(doubt, object)
        reasons = np.where((doubt != "") & (own != NOT_FINITE), doubt, own)
        errors, times = self.errors, self.times
        numbers = (self.summary.mean, errors.error, errors.dof, times.tau, times.error, self.ess)
        columns = [*(column[components] for column in numbers), reasons == "", reasons, times.bound[components]]
        return Estimate(*(column.reshape(shape) for column in columns))


def mark_heavy_tails(judged: Judged, values: Floats, ess: Floats) -> None:
    """A suspect skewness is a fault unless the `values`, with the components first, show that the tail is light."""
    for i in np.flatnonzero(judged.tails.suspect & (judged.reasons == "")):
        if not is_light(judged.tails.side[i] * values[i].ravel(), ess[i]):
            judged.reasons[i] = SKEWED


def chain_list(indices: Any) -> str:
    return ", ".join(map(str, indices[:5])) + (f" and {len(indices) - 5} more" if len(indices) > 5 else "")


def frozen(summary: Summary, times: Times, indices: Any = None, evident: Any = False) -> Fault:
    """Chains that never moved, where the others moved too often for that to be chance.

    `indices` name the chains, and `evident` marks the components whose steps have shown it already.
    """
    scatter = np.ones_like(summary.chain_means) if summary.scatter is None else summary.scatter
    moving = np.count_nonzero(scatter, axis=1)
    typical = scatter.sum(1) / moving
    spread = (np.where(scatter > 0, scatter / typical[:, None] - 1, 0) ** 2).sum(1) / (moving - 1)
    events = np.minimum(1 / spread, summary.steps / (4 * np.maximum(times.best, 0.5)))
    few = (moving < summary.chains) & (2 * moving > summary.chains)  # otherwise the events themselves are rare
    found = evident | (few & (summary.chains * np.exp(-events) < FROZEN_CHANCE))

    def reason(i: int) -> str:
        still = np.flatnonzero(scatter[i] == 0)
        names = chain_list(still if indices is None else indices[still])
        return f"it never changed in chain {names}, while the other chains moved: check the update and the start"

    return found, reason


def _round_up(number: float) -> int:
    """To 1, 2 or 5 times a power of ten, so that similar observables get one piece of advice."""
    power = 10 ** (len(str(int(number))) - 1)
    return int(next(lead * power for lead in (1, 2, 5, 10) if lead * power >= number))


def _faults(judged: Judged, counts: bool, tests: Any) -> Iterator[Fault]:
    """Each fault with its reason, the most telling first."""
    summary, errors, ess = judged.summary, judged.errors, judged.ess
    mean, chains = summary.mean, summary.chains
    yield ~np.isfinite(mean) | np.isinf(errors.error), lambda _: NOT_FINITE
    finest = summary.chain_means[None] if summary.bins is None else summary.bins  # two counts may agree by chance
    alike = (finest == finest[..., :1]).all((0, 2))
    variance = summary.variances[0]
    constant = (variance == 0) | (np.isnan(variance) & alike & (errors.error == 0))
    if counts:
        yield (mean == 0) | (np.minimum(mean, 1 - mean) ** 2 < MIN_COUNTS * errors.error**2), lambda _: FEW_COUNTS
    yield constant, lambda _: CONSTANT
    yield errors.dof < MIN_DOF, lambda i: too_few_dof(errors.dof[i], "run more chains or steps")
    yield (
        (alike & (chains > 1)) | (errors.error == 0),
        lambda _: "all chains or bins have the same mean, so they are not independent or the motion is periodic",
    )
    yield frozen(summary, judged.times)
    yield (
        judged.too_short,
        lambda i: (
            f"the chains hold under {MIN_ESS} independent samples, too few for binning: run "
            f"{_round_up(2 * MIN_ESS / max(ess[i], 1) * summary.steps):,} steps, or {MIN_DOF + 1} chains or more"
        ),
    )
    yield judged.tails.skewed, lambda _: FEW_COUNTS if counts else SKEWED
    yield (
        errors.growth < GROWTH_CHANCE / tests,
        lambda _: (
            "the error still grows with the bin size, or the chains disagree, so a slow mode is not averaged out: "
            f"run more steps, or at least {MIN_DOF + 1} chains"
        ),
    )


def judge(summary: Summary, *, counts: bool = False, tests: Any = 1) -> Judged:
    """Estimate every component, and say what its own data hold against it.

    Args:
        counts: Whether the components are the entries of a histogram.
        tests: For each component, the entries of its observable. They share one rate of false alarms.
    """
    with np.errstate(all="ignore"):
        errors, times = standard_errors(summary), autocorrelation_times(summary)
        ess = summary.variances[0] / errors.error**2
        too_short = errors.binned & (ess < MIN_ESS) & (summary.chains <= MIN_DOF)
        reasons = np.full(len(ess), "", object)
        judged = Judged(summary, errors, times, ess, reasons, too_short, tails(summary, errors.error))
        for found, reason in _faults(judged, counts, tests):
            for i in np.flatnonzero(found & (reasons == "")):
                reasons[i] = reason(int(i))
    return judged
