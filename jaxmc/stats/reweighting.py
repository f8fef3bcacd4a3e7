"""Means at other temperatures, from the energy histograms of one run or several (Ferrenberg and Swendsen, 1989)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.groups import without_each

MIN_SAMPLES = 200  # independent ones that carry the weight; with fewer the jackknife's error is itself unreliable
EDGE_SAMPLES = 10  # the outermost independent samples at either end of the energies
EDGE_WEIGHT = 0.01  # that those may carry; above it the energies beyond them, which no run saw, shift the variance
SHARED_SAMPLES = 20  # independent ones that two neighbouring runs must have in common to fix their relative weight
NEWTON_STEPS = 200


class Found(NamedTuple):
    """At one temperature."""

    means: Floats  # (1 + groups, observables): from all groups, and then without each in turn
    samples: float  # effective and independent
    shares: Floats  # (runs,): of the weight
    covered: bool


@dataclass(frozen=True)
class Histograms:
    """Each run's samples count as 1/(2 tau) each, so that all counts are of independent samples."""

    betas: Floats  # (runs,), rising
    energies: Floats  # (levels,), rising: of the whole lattice
    counts: Floats  # (runs, levels)
    group_runs: Floats  # (groups, runs): the counts
    group_levels: Floats  # (groups, levels): the counts of all runs
    group_sums: Floats  # (groups, levels, observables)


def _log_mixture(exponents: Floats, runs: Floats, levels: Floats, free: Floats) -> tuple[Floats, Floats]:
    """For each level ln Σ n exp(f - βE) over the runs, and those free energies f, by Newton's method from `free`."""
    for _ in range(NEWTON_STEPS):
        terms = exponents + (free + np.log(runs))[:, None]
        shares = scipy.special.softmax(terms, axis=0)
        expected = shares @ levels
        curvature = np.diag(expected + 1e-10 * runs) - (shares * levels) @ shares.T  # runs may share no level
        step = np.linalg.solve(curvature, runs - expected)
        if np.abs(expected / runs - 1).max() < 1e-10:
            break
        free = free + (step - step[0]) / max(1, np.abs(np.diff(step)).max(initial=0))
    return np.logaddexp.reduce(terms, axis=0), free


class Reweighter:
    def __init__(self, histograms: Histograms) -> None:
        self.histograms, counts = histograms, histograms.counts
        self._energies = histograms.energies - histograms.energies.mean()
        exponents = -np.outer(histograms.betas, self._energies)
        runs, self._levels = without_each(histograms.group_runs), without_each(histograms.group_levels)
        mean_energies = counts @ self._energies / counts.sum(1)
        guess = scipy.integrate.cumulative_trapezoid(mean_energies, histograms.betas, initial=0)
        free = _log_mixture(exponents, runs[0], self._levels[0], guess)[1]
        self._mixtures = np.array(
            [_log_mixture(exponents, *own, free)[0] for own in zip(runs, self._levels, strict=True)]
        )
        self._sums = without_each(histograms.group_sums)
        self._apart = np.minimum(counts[1:], counts[:-1]).sum(1) < SHARED_SAMPLES

    def _edge_weight(self, weights: Floats) -> float:
        """`weights` are those of one sample at each level."""
        found = []
        for order in slice(None), slice(None, None, -1):
            counts = self._levels[0][order]
            outermost = np.clip(EDGE_SAMPLES - (np.cumsum(counts) - counts), 0, counts)
            found.append(float(outermost @ weights[order]))
        return max(found)

    def at(self, beta: float) -> Found:
        exponents = -beta * self._energies - self._mixtures
        weights = np.exp(exponents - exponents.max(1, keepdims=True))
        with np.errstate(all="ignore"):
            weights /= (weights * self._levels).sum(1, keepdims=True)
        means = (weights[:, None] @ self._sums)[:, 0]
        samples, shares = float(1 / (weights[0] ** 2 @ self._levels[0])), self.histograms.counts @ weights[0]
        hotter = np.cumsum(shares)[:-1]
        bridged = not (self._apart & (np.minimum(hotter, 1 - hotter) > EDGE_WEIGHT)).any()
        seen = self._edge_weight(weights[0]) <= max(EDGE_WEIGHT, 2 * EDGE_SAMPLES / samples)  # a run's own is half
        return Found(means, samples, shares, bridged and seen and samples >= MIN_SAMPLES)
