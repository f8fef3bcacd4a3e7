"""The bootstrap on series in memory, over chains, blocks or moving blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc import rng
from jaxmc.arguments import flag, one_of, seed_of, whole_number
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.blocks import CHAINS, Blocks, automatic_size, effective_dof, objections
from jaxmc.stats.chains import Chains, Counts, side_by_side
from jaxmc.stats.examine import examine
from jaxmc.stats.functions import numeric
from jaxmc.stats.resampled import UNDEFINED, Resampled, Statistic, for_each_block, named_series
from jaxmc.stats.summary import mean_of, variance_of
from jaxmc.stats.verdict import CONSTANT, SKEWED, Judged, serious

GROUP, DRAWS = 256, 128  # resamples and their draws that are made at once
MAX_RESAMPLES = 10**7
MAX_TIES = 0.3  # of the resamples at one value; a maximum has 63% there
MAX_SKEW = 1.2  # of the resamples; those of a median are lumpy, and seldom reach it

LUMPY = (
    "the resamples are lopsided or take few values, so their spread is no error bar: "
    "the statistic hangs on a few samples, or the values are too coarse for it"
)


@jax.jit
def _sums(table: Array, key: Array, first: Array, population: Array, draws: Array) -> Array:
    """(rows, entries) -> (GROUP, entries): for each resample from `first` on, a sum of `draws` random rows."""
    resample = first + lax.broadcasted_iota(rng.U, (DRAWS, GROUP), 1)

    def add(part: Array, sums: Array) -> Array:
        draw = part * DRAWS + lax.broadcasted_iota(rng.U, (DRAWS, GROUP), 0)
        high, low = (word.astype(jnp.uint64) for word in rng.threefry([key[0], key[1]], [resample, draw]))
        row = (high * population + (low * population >> 32)) >> 32
        return sums + jnp.where((draw < draws)[..., None], table[row.astype(jnp.int32)], 0).sum(0)

    sums: Array = lax.fori_loop(rng.U(0), (draws + DRAWS - 1) // DRAWS, add, jnp.zeros((GROUP, table.shape[1])))
    return sums


@dataclass(frozen=True)
class Plan:
    """How resamples are drawn."""

    resamples: int
    seed: int
    moving: bool = False

    def size(self, asked: int | str | None, chains: Chains, judged: Judged) -> int | str:
        size = automatic_size(chains, judged) if asked is None else asked
        if self.moving and asked == CHAINS:
            raise ValueError('moving=True needs blocks of steps, not block="chains"')
        return int(chains.lengths.max()) if self.moving and size == CHAINS else size

    def dof(self, shares: Floats) -> tuple[int, float]:
        """And the factor that undoes the bootstrap's (n - 1)/n in the variance."""
        blocks = effective_dof(shares)
        if blocks < 1:
            return 0, np.nan
        return round(1 / (1 / blocks + 1 / (self.resamples - 1))), float(1 / (1 - (shares**2).sum()))


def _windows(table: Floats, size: int) -> Floats:
    """The sum of `size` steps from every step on. They wrap round, so that each value counts equally often."""
    running = np.cumsum(np.concatenate([np.zeros((len(table), 1)), table, table[:, : size - 1]], 1), 1)
    return running[:, size:] - running[:, :-size]


def redrawn(statistic: Statistic, plan: Plan, asked: int | str | None) -> Resampled:
    """The bootstrap of a function of means, which needs the sums of the blocks only."""
    blocks = Blocks.of(statistic.chains, plan.size(asked, statistic.chains, statistic.judged))
    pool = blocks.sums(statistic.table)
    if plan.moving:
        shares = np.full(draws := round(statistic.chains.total / int(blocks.size)), 1 / draws)
        pool = _windows(statistic.table, int(blocks.size))
    else:
        shares = pool[-1] / pool[-1].sum()
    value, population = statistic.batched.value.reshape(-1), pool.shape[1]
    resamples, key = np.empty((len(value), plan.resamples)), rng.run_key("bootstrap", plan.seed)
    with jax.enable_x64(True):
        spare = (1 << max(population - 1, 1023).bit_length()) - population  # so that few lengths are compiled
        table = jnp.asarray(np.pad(pool.T, [(0, spare), (0, 0)]))
        for first in range(0, plan.resamples, GROUP):
            sums = np.asarray(_sums(table, key, rng.U(first), np.uint64(population), rng.U(len(shares))))
            resamples[:, first : first + GROUP] = statistic.of_sums(sums.T)[:, : plan.resamples - first]
    dof, factor = plan.dof(shares)
    with np.errstate(all="ignore"):
        variance, bias = factor * variance_of(resamples), mean_of(resamples) - value
        return statistic.estimate(blocks, resamples, variance, bias, dof, np.sqrt(variance / plan.resamples))


@dataclass(frozen=True)
class _Samples:
    """A statistic of whole samples. It has no linear part, so the ranks of the series stand in for one."""

    f: Callable[..., Any]
    series: list[Chains]
    plan: Plan

    @cached_property
    def _flat(self) -> list[Floats]:
        return [np.ascontiguousarray(chains.joined.T).reshape(-1, *chains.shape) for chains in self.series]

    @cached_property
    def ranks(self) -> Chains:
        """Ranks, and their distance from the middle, which a statistic of the width follows."""
        from scipy.stats import rankdata

        chains = side_by_side(self.series)
        ranks = rankdata(chains.joined, axis=1) / (chains.total + 1)
        return Chains.of(np.concatenate([ranks, np.abs(ranks - 0.5)]), chains.lengths)

    @cached_property
    def judged(self) -> Judged:
        return examine(self.ranks)

    def _value(self, index: Counts) -> Floats:
        with jax.enable_x64(True):
            return numeric(self.f(*(flat[index] for flat in self._flat)))

    def _indices(self, blocks: Blocks) -> Iterator[Counts]:
        generator, total = np.random.default_rng(self.plan.seed), self.ranks.total
        sizes = np.diff(blocks.starts, append=total)
        for _ in range(self.plan.resamples):
            if self.plan.moving:
                starts = generator.integers(total, size=-(-total // int(blocks.size)))
                yield (starts[:, None] + np.arange(int(blocks.size))).ravel()[:total] % total
            else:
                drawn = generator.integers(len(sizes), size=len(sizes))
                ends = np.cumsum(sizes[drawn])
                yield np.repeat(blocks.starts[drawn] + sizes[drawn] - ends, sizes[drawn]) + np.arange(ends[-1])

    def _doubt(self, blocks: Blocks, shares: Floats, dof: int) -> str:
        deviations = self.ranks.joined - mean_of(self.ranks.joined)[:, None]
        variance = (blocks.sums(deviations) ** 2).sum(1) / self.ranks.total**2 / (1 - (shares**2).sum())
        moving = self.judged.reasons != CONSTANT
        short = objections(blocks, variance, dof, self.judged)[moving]
        return serious([*self.judged.reasons[moving], *short], (SKEWED,)) if moving.any() else CONSTANT

    def estimate(self, asked: int | str | None) -> Resampled:
        blocks = Blocks.of(self.ranks, self.plan.size(asked, self.ranks, self.judged))
        value = self._value(np.arange(self.ranks.total))
        resamples = np.empty((self.plan.resamples, *value.shape))
        for i, index in enumerate(self._indices(blocks)):
            resamples[i] = self._value(index)
        shares = np.diff(blocks.starts, append=self.ranks.total) / self.ranks.total
        dof, factor = self.plan.dof(shares)
        with np.errstate(all="ignore"):
            mean, spread = resamples.mean(0), resamples.std(0, ddof=1)
            ordered, reach = np.sort(resamples, 0), max(int(MAX_TIES * len(resamples)), min(len(resamples) - 1, 8))
            skew = np.abs((((resamples - mean) / spread) ** 3).mean(0))
            lumpy = (ordered[reach:] == ordered[:-reach]).any(0) | (skew > MAX_SKEW + 10 / len(resamples) ** 0.5)
            doubt = self._doubt(blocks, shares, dof) or np.where(lumpy, LUMPY, "")
        reason = np.where(np.isfinite(spread), doubt, UNDEFINED).astype(object)
        found = (value, spread * factor**0.5, dof, np.nan, np.nan, np.nan, reason == "", reason)
        return Resampled(*found, bias=mean - value, resamples=resamples, block=blocks.size)


def plan_for(resamples: Any, seed: Any, moving: Any = False) -> Plan:
    return Plan(whole_number("resamples", resamples, 2, MAX_RESAMPLES), seed_of(seed), flag("moving", moving))


def bootstrap(
    f: Callable[..., Any],
    *series: Any,
    block: Any = None,
    resamples: int = 1000,
    of: str = "means",
    seed: int | None = None,
    moving: bool = False,
) -> Any:
    """A statistic of correlated series, with its error from drawing their blocks again, with replacement.

    Args:
        f: Returns a number or an array. It runs in float64, and may use NumPy or JAX.
        series: Measured together: each (steps,), (chains, steps) or a list of chains.
        block: Steps in a block, or "chains". By default it is chosen from the correlations. A list of sizes gives
            a list of estimates: the error against the block size.
        resamples: How many to draw.
        of: With "means", `f` takes one mean for each series. With "samples" it takes the values themselves, all
            chains end to end, as the median and other quantiles need.
        seed: By default a fresh one.
        moving: Whether a block may begin at any step.

    Returns:
        An `Estimate` that also has `bias`, `resamples` and `block`.
    """
    plan, of = plan_for(resamples, seed, moving), one_of("of", of, ("means", "samples"))
    named = named_series(f, series)
    if of == "samples":
        parts = list(named.values())
        return for_each_block(block, parts[0], _Samples(f, parts, plan).estimate)
    statistic = Statistic.of_means(f, named)
    return for_each_block(block, statistic.chains, lambda size: redrawn(statistic, plan, size))
