"""Fits of y = A x^p (1 + c1 x^-Δ1 + c2 x^-Δ2 + ...), and of the logarithms that a small power resembles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.averaging import FREE_OMEGAS, Trial, over_omega, whitener_of

TERMS = 3
LARGEST_CORRECTION = 0.5  # of the leading term at the largest x; beyond it that term is not the one that was fitted
LOGARITHM_CHANCE = 0.01  # of a worse χ², above which a logarithm fits

Ladder = tuple[float, ...]  # the exponents of the first, second, ... correction


class Points(NamedTuple):
    x: Floats  # rising
    y: Floats  # positive
    covariance: Floats

    def cuts(self, fewest: int) -> Iterator["Points"]:
        """All of them, then without those of the smallest x, and so on while `fewest` values of x are left."""
        starts = np.unique(self.x, return_index=True)[1]
        for first in starts[: max(len(starts) - fewest + 1, 0)]:
            yield Points(self.x[first:], self.y[first:], self.covariance[first:, first:])


@dataclass(frozen=True)
class Law:
    unit: float  # of x
    powers: Floats  # the leading one first
    amplitudes: Floats

    def __call__(self, x: Floats) -> Floats:
        found: Floats = np.power.outer(x / self.unit, self.powers) @ self.amplitudes
        return found


def ladders_for(omega: float | None) -> list[Ladder]:
    """Multiples of a known omega. A free one is itself a parameter, so it gets one further term only."""
    if omega is None:
        return [(each, each + max(each, 1)) for each in FREE_OMEGAS]
    return [tuple(omega * k for k in range(1, TERMS + 1))]


def _fit(points: Points, corrections: Ladder, cut: int) -> Trial | None:
    """By Gauss and Newton, from the fit of ln y. That keeps clear of the twin in which A vanishes and p is higher."""
    whitener, x = whitener_of(points.covariance), points.x / points.x[-1]
    target, shifts = whitener @ points.y, -np.array([0, *corrections])
    basis = np.power.outer(x, shifts)
    scaled = whitener * points.y
    power = np.linalg.lstsq(scaled @ np.column_stack([np.log(x), basis]), scaled @ np.log(points.y))[0][0]
    for _ in range(50):
        terms = basis * x[:, None] ** power
        amplitudes = np.linalg.lstsq(whitener @ terms, target)[0]
        model = terms @ amplitudes
        response = np.linalg.pinv(whitener @ np.column_stack([model * np.log(x), terms]))[0]
        residuals, error = target - whitener @ model, np.linalg.norm(response)
        if abs(step := response @ residuals) < 1e-3 * error:
            break
        power += np.clip(step, -0.1, 0.1)
    else:
        return None
    if abs(amplitudes[1:].sum()) > LARGEST_CORRECTION * amplitudes[0]:
        return None
    law, dof = Law(points.x[-1], power + shifts, amplitudes), len(x) - 2 - len(corrections)
    facts = len(corrections), cut, float(points.x[0]), corrections[0] if corrections else np.nan
    return Trial(*facts, np.array([power]), np.array([error]), float(residuals @ residuals), dof, law)


def power_fits(points: Points, ladders: Sequence[Ladder]) -> list[Trial]:
    """For each number of corrections and each smallest x. Several ladders are those of a free omega."""
    trials = []
    for terms in range(len(ladders[0]) + 1):
        for cut, kept in enumerate(points.cuts(2 + terms)):
            found = (_fit(kept, corrections, cut) for corrections in dict.fromkeys(each[:terms] for each in ladders))
            if sound := [trial for trial in found if trial]:
                trials.append(over_omega(sound))
    return trials


def logarithm_fits(points: Points, trials: Sequence[Trial]) -> str:
    """The form of a rising logarithm that fits about as well as the best of these powers, if one does."""
    best = min(trial.score() for trial in trials)
    for degree, form in (1, "a + b ln L"), (2, "a + b ln L + c ln² L"):
        for cut, kept in enumerate(points.cuts(degree + 2)):
            whitener, dof = whitener_of(kept.covariance), len(kept.x) - degree - 1
            basis = np.column_stack([-np.ones(len(kept.x)), np.vander(np.log(kept.x), degree + 1)])
            chi2 = scipy.optimize.nnls(whitener @ basis, whitener @ kept.y)[1] ** 2  # only a may be negative
            if scipy.special.chdtrc(dof, chi2) > LOGARITHM_CHANCE and chi2 - dof + degree - 1 + cut <= best + 2:
                return form
    return ""


def slopes(points: Points) -> tuple[Floats, Floats, Floats]:
    """Between neighbouring points: the geometric mean of x, d ln y / d ln x, and its error."""
    widths = np.diff(np.log(points.x))
    weights = np.diff(np.eye(len(points.x)), axis=0) / widths[:, None]
    variances = np.einsum("ij,jk,ik->i", weights / points.y, points.covariance, weights / points.y)
    return np.sqrt(points.x[1:] * points.x[:-1]), weights @ np.log(points.y), np.sqrt(variances)
