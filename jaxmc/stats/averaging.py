"""One value and one error from a table of fits, which differ in their corrections and in the points that they drop.

A fit's level counts its correction terms and the smallest sizes that it drops. A fit that the next level does not
clearly improve may still be biased by about as much as that level is uncertain, so that level is averaged in too.
Higher ones are not: they are all noise, and one of them would often win by chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from jaxmc.stats.accumulator import Floats

CLEARLY = 6  # the fall in χ² for which a further level is needed; chance gives it once in 70 times
ACCEPTABLE = 1e-3  # the chance of a worse χ², below which a form does not fit
FREE_OMEGAS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8)  # each is taken as equally likely where none is known


@dataclass(frozen=True)
class Trial:
    terms: int
    cut: int  # sizes or times that it drops
    smallest: float  # that it keeps
    omega: float  # the exponent of its first correction, or NaN
    values: Floats
    errors: Floats
    chi2: float
    dof: int
    curve: Any = None  # what a picture needs of it
    weight: float = 0

    @property
    def level(self) -> int:
        return self.terms + self.cut

    @property
    def chance(self) -> float:
        return float(scipy.special.chdtrc(self.dof, self.chi2)) if self.dof > 0 else 1.0

    def score(self, penalty: float = 2) -> float:
        """χ² and a penalty for each level, up to a constant. With 2 it is Akaike's criterion."""
        return self.chi2 - self.dof + (penalty - 1) * self.level


def whitener_of(covariance: Floats) -> Floats:
    """It turns deviations with this covariance into independent ones of variance 1."""
    found: Floats = scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)
    return found


def _weights(scores: Sequence[float]) -> Floats:
    weights: Floats = scipy.special.softmax(-np.array(scores) / 2)
    return weights


def _mixture(trials: Sequence[Trial], weights: Floats) -> tuple[Floats, Floats]:
    values, errors = np.array([trial.values for trial in trials]), np.array([trial.errors for trial in trials])
    mean = weights @ values
    return mean, np.sqrt(weights @ (errors**2 + (values - mean) ** 2))


def over_omega(trials: Sequence[Trial]) -> Trial:
    """One fit from those that differ only in omega. It has the χ² of the best, and the spread of all."""
    values, errors = _mixture(trials, _weights([trial.chi2 for trial in trials]))
    return replace(min(trials, key=lambda trial: trial.chi2), values=values, errors=errors)


@dataclass(frozen=True)
class Average:
    values: Floats
    errors: Floats
    trials: list[Trial]  # with their weights
    simplest: Trial  # that suffices
    checked: bool  # whether it has the known corrections, a degree of freedom, and a level beyond it

    @property
    def fits(self) -> bool:
        return self.simplest.chance >= ACCEPTABLE


def average(trials: Sequence[Trial], fewest: int = 1) -> Average:
    """Some corrections are known to exist. Fits with fewer than those count only if there is no other."""
    counted = [trial for trial in trials if trial.terms >= fewest] or list(trials)
    simplest = min([trial for trial in counted if trial.dof > 0] or counted, key=lambda trial: trial.score(CLEARLY))
    near = [trial for trial in counted if trial.level <= simplest.level + 1]
    weights = _weights([trial.score() for trial in near])
    weight_of = dict(zip(map(id, near), weights.tolist(), strict=True))
    weighted = [replace(trial, weight=weight_of.get(id(trial), 0.0)) for trial in trials]
    checked = simplest.terms >= fewest and simplest.dof > 0 and any(trial.level > simplest.level for trial in near)
    return Average(*_mixture(near, weights), weighted, simplest, checked)
