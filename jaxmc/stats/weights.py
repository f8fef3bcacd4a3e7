"""Weighted means, as plain means of another series."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import Chains, chains_of, require_alike
from jaxmc.stats.summary import Summary
from jaxmc.stats.verdict import Mask, judge

UNEVEN = 1  # the variance of the shares up to which half of the samples carry the weight, so that no few dominate

HEAVY_WEIGHTS = "a few large weights dominate the mean: take more samples, or sample closer to the target"


def weights_for(chains: Chains, weights: Any, name: str = "weights") -> Chains | None:
    if weights is None:
        return None
    found = weights if isinstance(weights, Chains) else chains_of(weights, name)
    require_alike({"the series": chains, name: found})
    if found.shape:
        raise ValueError(f"{name} must have one number for each step, not an array {found.shape}")
    if found.values.min() < 0:
        at = int(np.argmax(found.joined < 0))
        raise ValueError(f"{name} must not be negative, but value {at} (from 0) is {found.joined[0, at]:g}")
    return found


def shares(weights: Chains) -> Floats:
    """The weights, scaled to a mean of 1."""
    if not weights.values.any():
        raise ValueError("the weights are all 0")
    scaled: Floats = weights.values / weights.values.max()
    return scaled / float(scaled.mean())


def heavy(rows: Floats, summary: Callable[[], Summary]) -> Mask:
    """For each row of shares, whether a few of them dominate. Their `summary` is made only if they are uneven."""
    uneven: Mask = rows.var(-1) > UNEVEN
    return uneven & judge(summary()).tails.suspect if uneven.any() else uneven


def linearised(chains: Chains, weights: Chains | None) -> Chains:
    """A series whose plain mean is the weighted mean Σwx/Σw, and has the same error to first order."""
    if weights is None:
        return chains
    share, deviations = shares(weights), chains.values - chains.values[:, :1, :1]
    shift = (share * deviations).mean((1, 2), keepdims=True)
    return replace(chains, values=chains.values[:, :1, :1] + shift + share * (deviations - shift))
