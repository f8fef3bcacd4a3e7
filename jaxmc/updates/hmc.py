"""Hybrid Monte Carlo, and how it learns its metric, its step and its trajectory from a pilot ensemble."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxmc.arguments import (
    flag,
    nested_tuples,
    positive_numbers,
    real_array,
    real_number,
    rounded,
    set_fields,
    whole_number,
)
from jaxmc.models.base import Model
from jaxmc.models.blueprint import Blueprint
from jaxmc.parameters import QUIET, text_of
from jaxmc.updates.base import MAX_ROUNDS, PILOT_CHAINS, Outcome, Tuning, TuningRound, Update
from jaxmc.updates.densities import GradientUpdate, Leapfrog

Stage = Generator[TuningRound, Outcome, "HMC"]

JITTER = 0.5  # of a tuned update
ACCEPTANCE = 0.85  # that tuning aims at; divergences may lower the step further
QUARTER_TURN = math.pi / 2  # the time in which a Gaussian of unit width forgets where it was
MOST_DENSE = 256  # coordinates, up to which the metric may be a full matrix
WIDEST = 1e15  # of a coordinate in the metric; a density that cannot be normalised spreads without end
MOST_LEAPS = 1024
EXPLORING_LEAPS = 32  # at most, while the metric is still being learnt
POOLED_ROUNDS = 4  # calm rounds in a row, whose states give the final metric
RARE = 1e-4  # the share of trajectories that may diverge
RETREATS = 6  # times that divergences may lower the step; more would not mend a funnel
OVERHEAD = 2  # the cost of the momenta and the measurement, in leaps
UNRESOLVED = 6  # updates; a round is too short to tell longer autocorrelation times apart
SHORTFALL = 4  # the factor by which a round may underestimate such a longer time


def covariance_factor(metric: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return the widths in the `shape` of a configuration, or for a full matrix its Cholesky factor."""
    array, size = np.array(metric), math.prod(shape)
    if array.shape in ((), shape) and (array > 0).all():
        return np.broadcast_to(np.sqrt(array), shape)
    if array.shape == (size, size) and (np.diag(array) > 0).all():
        widths = np.sqrt(np.diag(array))
        correlations = array / np.outer(widths, widths)
        if np.allclose(correlations, correlations.T, atol=1e-5) and np.linalg.eigvalsh(correlations)[0] > 1e-14:
            factor: NDArray[np.float64] = widths[:, None] * np.linalg.cholesky(correlations)
            return factor
    raise ValueError(
        f"metric must be positive variances of shape {shape}, or a positive definite matrix of shape {(size, size)}"
    )


def _spread(states: NDArray[Any]) -> NDArray[np.float64]:
    """Estimate the covariance of (chains, *shape) states: in full where that pays, and else as variances.

    Stragglers are pulled in first. The full matrix pays once the correlations lengthen the trajectory by more than
    its products cost, beyond what so few states would show by chance.
    """
    count, size = len(states), states[0].size
    points = states.reshape(count, size).astype(np.float64)
    low, middle, high = np.quantile(points, [0.05, 0.5, 0.95], axis=0)
    grain = 64 * np.finfo(states.dtype).eps * abs(middle) + 1e-15  # shorter steps would be rounded away
    centred = points - middle
    centred /= np.maximum(np.abs(centred / np.maximum(1.5 * (high - low), grain)).max(1, keepdims=True), 1)
    centred -= centred.mean(0)
    scaled = centred / (widths := np.maximum(centred.std(0), grain))
    widths = np.minimum(widths, WIDEST)
    if 1 < size <= MOST_DENSE:
        correlations = scaled.T @ scaled / count
        np.fill_diagonal(correlations, 1 + 1e-7)
        values, chance = np.linalg.eigvalsh(correlations), math.sqrt(size / count)
        if math.sqrt(values[-1] / values[0]) * (1 - chance) / (1 + chance) > 1.3 + size / 128:
            covariance: NDArray[np.float64] = correlations * np.outer(widths, widths)
            return covariance
    return np.reshape(widths**2, states.shape[1:])


def _log_change(old: Any, new: Any, shape: tuple[int, ...]) -> float:
    """Return the logarithm of the largest factor by which two metrics differ in the width of any direction."""
    first, second = (covariance_factor(metric, shape) for metric in (old, new))
    if first.shape == second.shape == shape:
        return float(np.abs(np.log(second / first)).max())
    first, second = (np.diag(each.ravel()) if each.shape == shape else each for each in (first, second))
    return float(np.abs(np.log(np.linalg.svd(np.linalg.solve(first, second), compute_uv=False))).max())


def _step_factor(acceptance: float) -> float:
    """Return the factor for the step that would hit the target, if the acceptance is 2 Φ(-c step²)."""
    ratio = scipy.special.ndtri(ACCEPTANCE / 2) / scipy.special.ndtri(np.clip(acceptance, 1e-6, 0.99) / 2)
    return min(math.sqrt(ratio), 2.0)


@dataclass(frozen=True, repr=False)
class HMC(GradientUpdate):
    """Hybrid Monte Carlo: fresh momenta, and then a trajectory by leapfrog.

    What is left out is tuned on a pilot ensemble before the warm-up, and then frozen.

    Args:
        step_size: The time of one leap, as a number or an array in the shape of a configuration.
        leaps: How many make the trajectory.
        adjusted: Whether Metropolis accepts or rejects its end. Without that the result is biased.
        metric: The inverse of the mass, at best the covariance of the density: variances in the shape of a
            configuration, or a full matrix. It is tuned if `step_size` is, and otherwise 1.
        jitter: Each trajectory of each chain shortens its step by a random share of up to this. By default it is 0.5
            if anything is tuned, and otherwise 0.
    """

    _tunable = ("step_size", "leaps", "metric")

    step_size: Any = None
    leaps: int | None = None
    adjusted: bool = True
    metric: Any = field(default=None, metadata=QUIET)
    jitter: float | None = field(default=None, metadata=QUIET)

    def __repr__(self) -> str:
        short = text_of(replace(self, metric=None))
        return f"{short[:-1]}, metric=<shape {np.shape(self.metric)}>)" if self.metric is not None else short

    def __post_init__(self) -> None:
        set_fields(self, adjusted=flag("adjusted", self.adjusted))
        if self.step_size is not None:
            set_fields(self, step_size=positive_numbers("step_size", self.step_size))
        if self.leaps is not None:
            set_fields(self, leaps=whole_number("leaps", self.leaps, 1, 2**20))
        if self.metric is not None:
            set_fields(self, metric=nested_tuples(real_array("metric", self.metric)))
        if self.jitter is not None:
            set_fields(self, jitter=real_number("jitter", self.jitter))
        if not 0 <= (self.jitter or 0) <= 1:
            raise ValueError(f"jitter must be between 0 and 1, not {self.jitter!r}")
        if self._is_open() and not self.adjusted:
            raise ValueError("HMC is tuned by its acceptance, so adjusted=False needs step_size and leaps")

    def _is_open(self) -> bool:
        return self.step_size is None or self.leaps is None

    def _leapfrog(self) -> Leapfrog:
        return Leapfrog(self.step_size, self.leaps, self.metric, self.jitter)

    def _completed(self, model: Model, blueprint: Blueprint) -> Update:
        if self.metric is not None:
            covariance_factor(self.metric, blueprint.configuration.shape)
            if np.ndim(self.step_size):
                raise ValueError("step_size must be one number if there is a metric")
        super()._completed(model, blueprint)
        return replace(self, jitter=JITTER) if self._is_open() and self.jitter is None else self

    def _guess(self) -> "HMC":
        return replace(self, step_size=0.5 if self.step_size is None else self.step_size, leaps=self.leaps or 4)

    def _pilot(self, model: Model, blueprint: Blueprint) -> tuple[Blueprint, int]:
        size = blueprint.configuration.size
        return blueprint, PILOT_CHAINS if size > 4096 else 1024 if 32 < size <= MOST_DENSE else 256

    def _tuning(self, blueprint: Blueprint) -> Tuning:
        trial = self._guess()
        if self.step_size is None:
            trial = yield from self._explored(trial, blueprint.configuration.shape)
            trial = yield from self._calmed(trial)
        else:
            yield TuningRound(trial, 128, "acceptance")
        if self.leaps is None:
            trial = yield from _lengthened(trial)
        return trial

    def _stepping(self, trial: "HMC", factor: float, most: int = MOST_LEAPS) -> "HMC":
        """Multiply the trial's step by `factor`, and give it the leaps for a quarter turn, but at most `most`."""
        step = rounded(float(np.clip(trial.step_size * factor, 1e-20, 1e20)), 3)
        leaps = round(QUARTER_TURN / (step * (1 - (self.jitter or 0) / 2)))
        return replace(trial, step_size=step, leaps=self.leaps or min(max(leaps, 1), most))

    def _explored(self, trial: "HMC", shape: tuple[int, ...]) -> Stage:
        """Let the metric follow the spread of the chains, and the step their acceptance, until both stand still."""
        calm: list[NDArray[Any]] = []
        spread, centre = np.ones(shape), np.zeros(shape)
        for _ in range(MAX_ROUNDS):
            outcome = yield TuningRound(trial, 8, "acceptance")
            states, factor, earlier = outcome.state(), _step_factor(outcome.mean), spread
            spread, travel = _spread(states), np.abs(np.median(states, 0) - centre)
            centre, count, size = np.median(states, 0), len(states), states[0].size
            noise = 2 * math.sqrt((size if size <= MOST_DENSE else 2 * math.log(size)) / count)
            still = _log_change(earlier, spread, shape) < 0.3 + noise and (travel <= states.std(0)).all()
            calm = [*calm, states] if still and abs(math.log(factor)) < 0.4 else []
            metric = _spread(np.concatenate(calm)) if calm else spread
            trial = replace(trial, metric=metric if self.metric is None else self.metric)
            trial = self._stepping(trial, factor, EXPLORING_LEAPS)
            if len(calm) == POOLED_ROUNDS:
                break
        return trial

    def _calmed(self, trial: "HMC") -> Stage:
        """Fit the step to the final metric, and shorten it while trajectories diverge."""
        for _ in range(2):
            outcome = yield TuningRound(trial, 8, "acceptance")
            trial = self._stepping(trial, math.sqrt(_step_factor(outcome.mean)), EXPLORING_LEAPS)
        for _ in range(RETREATS):
            outcome = yield TuningRound(trial, 64, "acceptance")
            if outcome.diverged <= RARE:
                break
            trial = self._stepping(trial, 0.7, EXPLORING_LEAPS)
        return trial


def _lengthened(trial: HMC) -> Stage:
    """Double the trajectory while that lowers the cost of the slowest observable's autocorrelation time."""
    best, lowest, misses = trial, math.inf, 0
    while trial.leaps and trial.leaps <= MOST_LEAPS:
        tau = (yield TuningRound(trial, 48, "acceptance")).tau
        cost = tau * (trial.leaps + OVERHEAD) * (SHORTFALL if tau > UNRESOLVED else 1)
        if cost < 0.9 * lowest:
            best, lowest, misses = trial, cost, 0
        else:
            misses += 1
        if tau < 1 or misses > (2 if tau > UNRESOLVED else 0):
            break
        trial = replace(trial, leaps=2 * trial.leaps)
    return best
