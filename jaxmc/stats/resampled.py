"""What the jackknife and the bootstrap share: a function of the means of several series, and its verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxmc.arguments import set_fields
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.blocks import Blocks, automatic_size, checked_size, objections
from jaxmc.stats.chains import Chains, chains_of, require_alike, require_room, side_by_side
from jaxmc.stats.estimate import Estimate, entrywise
from jaxmc.stats.examine import examine
from jaxmc.stats.functions import CURVED, MAX_BIAS, Batched, Function, Means, slopes
from jaxmc.stats.summary import mean_of
from jaxmc.stats.tails import is_light
from jaxmc.stats.verdict import CONSTANT, SKEWED, Judged, serious
from jaxmc.stats.weights import linearised, shares

UNDEFINED = "the function is NaN or infinite for some resamples"


@dataclass(frozen=True, eq=False, repr=False)
class Resampled(Estimate):
    """An `Estimate` from the jackknife or the bootstrap. Its `mean` is not corrected for the bias.

    Attributes:
        bias: The estimated bias of `mean`.
        resamples: The function's value on each resample, with the resamples first.
        block: Steps in a block, or "chains".
    """

    bias: Any = field(kw_only=True)
    resamples: Any = field(kw_only=True)
    block: int | str = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.resamples.flags.writeable = False
        set_fields(self, bias=entrywise(self.bias, np.shape(self.mean)))

    def __getitem__(self, index: Any) -> "Resampled":
        entry = super().__getitem__(index)
        resamples = self.resamples[(slice(None), *(index if isinstance(index, tuple) else [index]))]
        return Resampled(**vars(entry), bias=self.bias[index], resamples=resamples, block=self.block)


def named_series(f: Any, series: Sequence[Any]) -> dict[str, Chains]:
    if not callable(f):
        raise TypeError(f"f must be a function, and comes before the series, not {f!r:.60}")
    if not series:
        raise TypeError("give at least one series after f")
    names = [f"series {i}" for i in range(len(series))] if len(series) > 1 else ["the series"]
    named = {name: chains_of(each, name) for name, each in zip(names, series, strict=True)}
    require_alike(named)
    require_room(sum(chains.values.size for chains in named.values()), "the series together")
    return named


def for_each_block(block: Any, chains: Chains, resample: Callable[[int | str | None], Resampled]) -> Any:
    """One estimate, or a list of them for a list of block sizes."""
    if isinstance(block, str) or np.ndim(block) == 0:
        return resample(checked_size(block, chains))
    return [resample(size) for size in [checked_size(each, chains) for each in block]]


@dataclass(frozen=True)
class Statistic:
    """A function of means, and the series that it reads."""

    batched: Batched
    inputs: Mapping[str, Chains]
    mean: Floats  # (components,) of all inputs
    weights: Chains | None
    known: Mapping[str, Any] | None  # the reasons of the inputs, where they have been judged already

    @classmethod
    def of(
        cls,
        function: Function,
        series: Mapping[str, Chains],
        weights: Chains | None = None,
        known: Mapping[str, Any] | None = None,
    ) -> "Statistic":
        means = Means(series, lambda chains: mean_of(linearised(chains, weights).joined).reshape(*chains.shape, 1))
        batched = Batched.at(function, means)
        mean = np.concatenate([each.ravel() for each in means.read.values()])
        return cls(batched, {name: series[name] for name in means.read}, mean, weights, known)

    @classmethod
    def of_means(
        cls, f: Callable[..., Any], series: Mapping[str, Chains], weights: Chains | None = None
    ) -> "Statistic":
        """`f` takes one mean for each series."""
        return cls.of(lambda means: f(*(means[name] for name in series)), series, weights)

    @classmethod
    def of_mean(cls, chains: Chains, weights: Chains | None = None) -> "Statistic":
        return cls.of_means(lambda mean: mean, {"the series": chains}, weights)

    @cached_property
    def chains(self) -> Chains:
        return side_by_side(list(self.inputs.values()))

    @cached_property
    def table(self) -> Floats:
        """(components + 1, values): weighted deviations from the means, and then the weights."""
        table = np.ones((len(self.mean) + 1, self.chains.total))
        np.subtract(self.chains.joined, self.mean[:, None], out=table[:-1])
        return table if self.weights is None else table * shares(self.weights).ravel()

    def at(self, points: Floats) -> Floats:
        """Means as (components, points) -> (outputs, points)"""
        parts = np.split(points, np.cumsum([len(chains.values) for chains in self.inputs.values()])[:-1])
        return self.batched({n: p.reshape(*c.shape, -1) for (n, c), p in zip(self.inputs.items(), parts, strict=True)})

    def of_sums(self, sums: Floats) -> Floats:
        """The function on samples whose entries of `table` have these sums."""
        with np.errstate(all="ignore"):
            return self.at(self.mean[:, None] + sums[:-1] / sums[-1])

    @cached_property
    def linear(self) -> Chains:
        """The function's linear part, step by step. Its correlations are those that matter to the error."""
        deviations = self.table[:-1]
        require_room(self.batched.value.size * self.chains.total, "the function, evaluated for every step,")
        reach = np.sqrt(np.einsum("kn,kn->k", deviations, deviations)) / self.chains.total
        slope = np.nan_to_num(slopes(self.at, self.mean, reach), posinf=0, neginf=0)
        return Chains.of(slope @ deviations, self.chains.lengths, warmup=self.chains.warmup)

    @cached_property
    def judged(self) -> Judged:
        """A sum has no heavier a tail than its terms, whose shape is easier to measure."""
        judged = examine(self.linear)
        for i in np.flatnonzero((judged.reasons == SKEWED) & ~judged.tails.skewed):
            if all(is_light(side * row, judged.ess[i]) for row in self.table[:-1] for side in (1, -1)):
                judged.reasons[i] = ""
        return judged

    @cached_property
    def inherited(self) -> str:
        """A fault of a series that it reads. Their tails matter only as far as they show in its own."""
        for name, chains in self.inputs.items():
            tests = len(self.mean)
            reasons = (
                examine(chains, self.weights, tests=tests, sharp=False).reasons
                if self.known is None
                else self.known[name]
            )
            if reason := serious(reasons, (CONSTANT, SKEWED)):
                return f"it depends on {name}, and there {reason}" if self.known or len(self.inputs) > 1 else reason
        return ""

    def blocks(self, size: int | str | None) -> Blocks:
        return Blocks.of(self.chains, automatic_size(self.chains, self.judged) if size is None else size)

    def estimate(
        self, blocks: Blocks, resamples: Floats, variance: Floats, bias: Floats, dof: int, noise: Any = 0
    ) -> Resampled:
        """`resamples` are (outputs, resamples), and `noise` is the error of `bias`."""
        judged, value = self.judged, self.batched.value
        with np.errstate(all="ignore"):
            error = np.sqrt(variance)
            doubts = [
                np.where(np.isfinite(resamples).all(1) | (dof < 1), "", UNDEFINED),
                np.where(judged.reasons == CONSTANT, CONSTANT, self.inherited),
                np.where(np.abs(bias) > MAX_BIAS * error + 3 * noise, CURVED, judged.reasons),
                objections(blocks, variance, dof, judged),
            ]
            own = replace(judged, ess=judged.ess * judged.errors.error**2 / variance).estimate(slice(None), value.shape)
        reason = np.array([serious(each, ()) for each in zip(*doubts, strict=True)], object).reshape(value.shape)
        found = {"mean": value, "error": error.reshape(value.shape), "dof": dof, "reliable": reason == ""}
        return Resampled(
            **vars(own) | found | {"reason": reason},
            bias=bias.reshape(value.shape),
            resamples=resamples.T.reshape(-1, *value.shape),
            block=blocks.size,
        )
