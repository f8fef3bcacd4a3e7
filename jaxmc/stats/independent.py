"""Means of samples that are known to be independent. Each is judged as a chain of one step."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.errors import MIN_DOF
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.summary import Summary, mean_of, variance_of
from jaxmc.stats.verdict import CONSTANT, NOT_FINITE, SKEWED, Judged, judge, mark_heavy_tails
from jaxmc.stats.weights import HEAVY_WEIGHTS, heavy

RARE_VALUES = "a few rare values dominate the error, which may be infinite: draw more samples, or use importance"
TOO_FEW = f"an error needs {MIN_DOF + 1} samples or more"
IN_THEIR_TERMS = {SKEWED: RARE_VALUES, NOT_FINITE: "it is NaN or infinite for some samples"}


def _summary(values: Floats) -> Summary:
    with np.errstate(all="ignore"):
        return Summary(1, values, np.ones(1, int), variance_of(values)[None])


def one_step_each(values: Floats) -> Judged:
    """(components, samples)"""
    return judge(_summary(values))


def independent_mean(values: Any, axis: int) -> Estimate:
    """Along one axis. The others are the shape of the estimate."""
    moved = np.moveaxis(np.asarray(values, float), axis, -1)
    rows = np.ascontiguousarray(moved).reshape(-1, moved.shape[-1])
    judged = one_step_each(rows)
    mark_heavy_tails(judged, rows, np.full(len(rows), float(rows.shape[1])))
    reasons = judged.reasons
    if rows.shape[1] <= MIN_DOF:
        reasons[~np.isin(reasons, [CONSTANT, NOT_FINITE])] = TOO_FEW
    reasons[:] = [IN_THEIR_TERMS.get(reason, reason) for reason in reasons]
    return replace(judged.estimate(slice(None), moved.shape[:-1]), tau_int=0.5, tau_int_error=0.0)


def weighted_mean(values: Floats, weights: Floats) -> Estimate:
    """Σwx/Σw along the last axis of `weights`, whose shape `values` begin with."""
    axis, own = weights.ndim - 1, [1] * (values.ndim - weights.ndim)
    shares = weights / mean_of(weights)[..., None]
    rows = shares.reshape(-1, shares.shape[-1])
    dominated = heavy(rows, lambda: _summary(rows)).reshape((*shares.shape[:-1], *own))
    shares, first = shares.reshape(*shares.shape, *own), values.take([0], axis)
    with np.errstate(all="ignore"):
        mean = first + (shares * (values - first)).mean(axis, keepdims=True)
        found = independent_mean(mean + shares * (values - mean), axis)  # it has the same error, to first order
        ess = (shares * (values - mean) ** 2).mean(axis) / np.square(found.error)
    reason = np.asarray(found.reason, object)
    reason = np.where(dominated & np.isin(reason, ["", RARE_VALUES, CONSTANT]), HEAVY_WEIGHTS, reason)
    return replace(found, ess=ess, reliable=reason == "", reason=reason)
