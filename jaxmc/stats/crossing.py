"""Fits of curves that cross and collapse: y = f(u) + L^-omega g(u) + ..., where u = (x - x_c) L^(1/nu).

f and g are polynomials. With corrections, x - x_c also gets a square, since the scaling field is not linear in x.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import polynomial

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.averaging import FREE_OMEGAS, Trial, over_omega, whitener_of

TERMS = 2
DEGREES = range(1, 9)
NARROWER = 0.75  # of the points, from one window to the next
GOOD = 0.02  # the chance of a worse χ², above which a window is narrow enough
PER_SIZE = 3  # points that a window keeps at least
INVERSE_NUS = (0.2, 5.0)


class Curves(NamedTuple):
    """An entry for each point."""

    size: Floats
    x: Floats
    y: Floats
    covariance: Floats

    def only(self, kept: Any) -> "Curves":
        return Curves(self.size[kept], self.x[kept], self.y[kept], self.covariance[np.ix_(kept, kept)])


@dataclass(frozen=True)
class Collapse:
    """Its variables are of order 1."""

    centre: float  # the first guess of x_c
    width: float  # of x at the largest size
    largest: float
    degree: int
    corrections: tuple[float, ...]
    free: Floats  # the shift of x_c in widths, 1/nu, and with corrections the square's coefficient
    coefficients: Floats

    @property
    def critical(self) -> float:
        return float(self.centre + self.width * self.free[0])

    def scaled(self, size: Any, x: Floats) -> Floats:
        distance = (x - self.critical) / self.width
        field = distance * (1 + self.free[2:].sum() * distance * self.width / self.centre)
        found: Floats = field * (size / self.largest) ** self.free[1]
        return found

    def basis(self, size: Any, x: Floats) -> Floats:
        powers = polynomial.polyvander(self.scaled(size, x), self.degree)
        factors = [np.reshape(size / self.largest, (-1, 1)) ** -exponent for exponent in self.corrections]
        further = (factor * powers[:, : 1 + (self.degree + 1) // (2 * k)] for k, factor in enumerate(factors, 1))
        return np.concatenate([powers, *further], 1)

    def __call__(self, size: Any, x: Floats) -> Floats:
        return self.basis(size, x) @ self.coefficients


def _fit(curves: Curves, start: Collapse, degree: int, corrections: tuple[float, ...], cut: int) -> Trial | None:
    """Its values are x_c, nu and f(0). None if the points are too few for it, or if it does not converge."""
    free = np.append(start.free[:2], [0.0] * bool(corrections))
    form = replace(start, degree=degree, corrections=corrections, free=free)
    dof = len(curves.x) - len(free) - form.basis(curves.size, curves.x).shape[1]
    if dof < 1 or len(np.unique(curves.size)) < 2 + len(corrections):
        return None
    whitener = whitener_of(curves.covariance)
    target = whitener @ curves.y

    def solved(free: Floats) -> tuple[Collapse, Floats]:
        basis = whitener @ (found := replace(form, free=free)).basis(curves.size, curves.x)
        coefficients: Any = np.linalg.lstsq(basis, target)[0]
        return replace(found, coefficients=coefficients), basis @ coefficients - target

    limits = np.array([(-10, 10), INVERSE_NUS, (-np.inf, np.inf)])[: len(free)].T
    best = scipy.optimize.least_squares(lambda free: solved(free)[1], free, bounds=limits, max_nfev=60, ftol=1e-6)
    found, step = solved(best.x)[0], 1e-6
    moved = [replace(found, free=best.x + step * unit)(curves.size, curves.x) for unit in np.eye(len(free))]
    slopes = (np.array(moved) - found(curves.size, curves.x)).T / step
    jacobian = whitener @ np.concatenate([slopes, found.basis(curves.size, curves.x)], 1)
    norms = np.linalg.norm(jacobian, axis=0)
    if not best.success or best.active_mask.any() or np.linalg.matrix_rank(jacobian / norms, 1e-9) < len(norms):
        return None
    errors = (np.linalg.norm(np.linalg.pinv(jacobian / norms), axis=1) / norms)[[0, 1, len(free)]]
    values, units = [found.critical, 1 / best.x[1], found.coefficients[0]], [found.width, best.x[1] ** -2, 1]
    facts = len(corrections), cut, float(curves.size.min()), corrections[0] if corrections else np.nan
    return Trial(*facts, np.array(values), errors * units, 2 * best.cost, dof, found)


def first_guess(curves: Curves) -> Collapse | None:
    """From where the larger sizes change sides against the smaller ones. None if they never clearly do."""
    lengths, errors = np.unique(curves.size), np.sqrt(np.diag(curves.covariance))
    for small, large in [(a, b) for b in lengths[:0:-1] for a in lengths[lengths < b][::-1]]:
        own = [np.flatnonzero(curves.size == length) for length in (small, large)]
        x = np.unique(curves.x[np.concatenate(own)])
        x = x[(x >= max(curves.x[i].min() for i in own)) & (x <= min(curves.x[i].max() for i in own))]
        (low, low_error), (high, high_error) = (
            [np.interp(x, curves.x[i], v[i]) for v in (curves.y, errors)] for i in own
        )
        signs = np.clip((high - low) / np.hypot(low_error, high_error), -4, 4)
        before, after = np.cumsum(signs)[:-1], np.cumsum(signs[::-1])[::-1][1:]
        strength = np.where(before * after < 0, np.minimum(abs(before), abs(after)), 0)
        if strength.max(initial=0) > 2:
            i = int(np.argmax(abs(after - before) * (strength > 2)))
            gaps, width = abs(high - low)[i : i + 2], np.ptp(curves.x[own[1]]) / 2
            centre = x[i] + (x[i + 1] - x[i]) * gaps[0] / (gaps.sum() or 1)
            return Collapse(centre, width, large, 1, (), np.array([0.0, 1.0]), np.zeros(2))
    return None


def _by_degree(curves: Curves, start: Collapse, corrections: tuple[float, ...]) -> Trial | None:
    """The fit of the lowest degree that a higher one does not improve."""
    found = filter(None, (_fit(curves, start, degree, corrections, 0) for degree in DEGREES))
    return min(found, key=lambda trial: trial.chi2 - 3 * trial.dof, default=None)


def _windows(curves: Curves, start: Collapse) -> Iterator[Any]:
    """Ever narrower ones around the crossing, as masks."""
    distance = abs(start.scaled(curves.size, curves.x))
    nearest = np.zeros(len(distance), bool)
    for own in (np.flatnonzero(curves.size == length) for length in np.unique(curves.size)):
        nearest[own[np.argsort(distance[own])[:PER_SIZE]]] = True
    count = len(distance)
    while count >= nearest.sum():
        yield nearest | (distance <= np.sort(distance)[count - 1])
        count = int(count * NARROWER)


def _multiples(omega: float, terms: int) -> tuple[float, ...]:
    return tuple(omega * k for k in range(1, terms + 1))


def crossing_fits(curves: Curves, start: Collapse, omega: float | None) -> tuple[Any, list[Trial]]:
    """The points in the window, and the fits for each number of corrections and each smallest size.

    The window is the widest in which the form with the most corrections fits, and all fits have one degree more than
    that form needs, if they can.
    """
    lengths, omegas = np.unique(curves.size), (omega,) if omega else FREE_OMEGAS
    richest = [_multiples(omega or 1, terms) for terms in range(TERMS, -1, -1)]
    tried: list[tuple[Any, Trial]] = []
    for window in _windows(curves, start):
        if found := next(filter(None, (_by_degree(curves.only(window), start, each) for each in richest)), None):
            tried.append((window, found))
            if found.chance > GOOD:
                break
    if not tried:
        return np.ones(len(curves.x), bool), []
    window, chosen = max(tried, key=lambda pair: (pair[1].chance, -pair[1].chi2 / pair[1].dof))
    higher = _fit(curves.only(window), chosen.curve, chosen.curve.degree + 1, chosen.curve.corrections, 0)
    form, trials = (higher or chosen).curve, []
    for terms in range(TERMS + 1):
        choices = dict.fromkeys(_multiples(each, terms) for each in omegas)
        for cut, smallest in enumerate(lengths[: max(len(lengths) - 1 - terms, 0)]):
            kept = curves.only(window & (curves.size >= smallest))
            if sound := [trial for each in choices if (trial := _fit(kept, form, form.degree, each, cut))]:
                trials.append(over_omega(sound))
    return window, trials
