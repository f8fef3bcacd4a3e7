"""The verdict on a series in memory: the shared one, and the doubts about chains whose making is unknown."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.stats import independence
from jaxmc.stats.chains import Chains, Counts
from jaxmc.stats.errors import MIN_DOF
from jaxmc.stats.folding import summary_of
from jaxmc.stats.start import POWERFUL, RELEVANT, drift, outlasting
from jaxmc.stats.summary import Summary, mean_of
from jaxmc.stats.verdict import CONSTANT, NOT_FINITE, SKEWED, Fault, Judged, chain_list, frozen, judge, mark_heavy_tails
from jaxmc.stats.weights import HEAVY_WEIGHTS, heavy, linearised, shares
from jaxmc.stats.window import refined

DRIFT_CHANCE = 2e-3  # of a false alarm, for each window that could matter
OUTLASTING_CHANCE = 0.03  # of an alarm at `POWERFUL` times the slowest mode; at twice that length it is under 1%

CORRELATED = (
    "neighbouring chains are correlated, so they are not independent: the array may be transposed, (steps, chains) "
    "where (chains, steps) is needed, or the chains share their random numbers or a drift"
)
OUTLASTING = (
    f"the chains disagree, or span under {POWERFUL} times their slowest mode, so they cannot show that they have "
    "forgotten their start: run more steps. If the start is known to be in equilibrium, the spread of 16 chains "
    "or more is right all the same"
)
OUT_OF_RANGE = "its values are too large or too small to square in float64: rescale them"


def _dependence(chains: Chains, which: Counts, judged: Judged) -> Iterator[Fault]:
    taus = np.nan_to_num(judged.times.best)
    copies = [independence.identical(chains.component(i)) for i in range(len(taus))]
    yield (
        np.array([bool(same) for same in copies]),
        lambda i: (
            f"chains {chain_list(which[copies[i]])} are identical, so they are not independent: "
            "give each its own seed, and pass each once"
        ),
    )
    yield frozen(judged.summary, judged.times, which, independence.stuck(chains, np.asarray(judged.summary.scatter)))
    means = judged.summary.chain_means
    correlated = [independence.neighbours_correlated(chains.component(i), means[i], t) for i, t in enumerate(taus)]
    yield np.array(correlated), lambda _: CORRELATED


def _drift(part: Judged, whole: Judged, tests: Any) -> Fault:
    share = part.summary.values / whole.summary.values
    bias = drift(part.summary, part.errors.error, DRIFT_CHANCE / tests) * share * part.errors.error / whole.errors.error
    return (
        bias > RELEVANT,
        lambda i: (
            f"the series drifts from its start: the early steps shift the mean by {bias[i]:,.1f} error bars or more. "
            'Raise discard, or set it to "auto"'
        ),
    )


def _start(parts: list[Judged], whole: Judged, tests: Any, warmup: float) -> Iterator[Fault]:
    for part in parts:
        yield _drift(part, whole, tests)
    if warmup < np.inf:
        yield (
            outlasting(parts[0].summary, OUTLASTING_CHANCE / tests, parts[0].tails.skewed, warmup),
            lambda _: OUTLASTING,
        )


def _faults(chains: Chains, whole: Judged, tests: Any) -> Iterator[Fault]:
    """Chains of unequal length are compared over the steps that they have in common, at each length in turn."""
    parts = [chains.first(steps) for steps in chains.common_lengths()]
    verdicts = [judge(summary_of(part)) for part, _ in parts] if chains.ragged else [whole]
    for (part, which), judged in zip(parts, verdicts, strict=True):
        yield from _dependence(part, which, judged)
    yield from _start(verdicts, whole, tests, chains.warmup)


def _doubted(judged: Judged, faults: Iterable[Fault]) -> Judged:
    """These faults are causes, so they go before the symptoms that the shared verdict has found."""
    reasons = judged.reasons.copy()
    unexplained = ~np.isin(reasons, [CONSTANT, NOT_FINITE]) & (judged.summary.values > MIN_DOF)
    for found, reason in faults:
        for i in np.flatnonzero(found & unexplained):
            reasons[i], unexplained[i] = reason(int(i)), False
    return replace(judged, reasons=reasons)


def examine_summary(summary: Summary) -> Judged:
    """As far as the steps themselves are not needed."""
    tests = len(summary.mean)
    with np.errstate(all="ignore"):
        judged = judge(summary, tests=tests)
        judged.reasons[judged.tails.suspect & (judged.reasons == "")] = SKEWED
        return _doubted(judged, [frozen(summary, judged.times), *_start([judged], judged, tests, warmup=0)])


def examine(chains: Chains, weights: Chains | None = None, *, tests: Any = None, sharp: bool = True) -> Judged:
    """Estimate and judge every component.

    Args:
        tests: For each component, how many share its rate of false alarms. By default they all share one.
        sharp: Whether tau_int is worth a Fourier transform. No mean, error or verdict depends on it.
    """
    tests = len(chains.values) if tests is None else tests
    with np.errstate(all="ignore"):
        series = linearised(chains, weights)
        judged = judge(summary_of(series), tests=tests)
        judged = _doubted(judged, _faults(series, judged, tests))
        mark_heavy_tails(judged, series.values, judged.ess)
        for i in np.flatnonzero(np.isin(judged.reasons, [CONSTANT, NOT_FINITE])):
            if np.ptp(series.values[i]) > 0:
                judged.reasons[i] = OUT_OF_RANGE
        if sharp:
            judged = replace(judged, times=refined(series, judged.summary, judged.times))
        if weights is None:
            return judged
        reasons = judged.reasons
        share = shares(weights)
        if heavy(share.reshape(1, -1), lambda: summary_of(replace(weights, values=share)))[0]:
            reasons[np.isin(reasons, ["", SKEWED])] = HEAVY_WEIGHTS
        variance = mean_of(
            (share * (chains.values - judged.summary.mean[:, None, None]) ** 2).reshape(len(reasons), -1)
        )
        return replace(judged, ess=variance / judged.errors.error**2)
