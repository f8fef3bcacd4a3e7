"""The jackknife on series in memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.stats.blocks import Blocks, effective_dof
from jaxmc.stats.resampled import Resampled, Statistic, for_each_block, named_series


@jax.jit
def _moments(changes: Array, shares: Array) -> tuple[Array, Array]:
    """The variance and the bias. For n equal blocks 1 - share is the textbook's (n - 1)/n."""
    kept = jnp.where(shares > 0, 1 - shares, 0)
    return (changes - changes @ shares[:, None]) ** 2 @ kept, changes @ kept


def left_out(statistic: Statistic, blocks: Blocks) -> Resampled:
    """Evaluate the statistic without each block in turn."""
    sums = blocks.sums(statistic.table)
    total = sums.sum(1, keepdims=True)
    resamples, shares = statistic.of_sums(total - sums), sums[-1] / total[-1]
    spare = (0, (1 << max(len(shares) - 1, 1023).bit_length()) - len(shares))  # so that few lengths are compiled
    with jax.enable_x64(True), np.errstate(all="ignore"):
        changes = np.pad(resamples - statistic.batched.value.reshape(-1, 1), [(0, 0), spare])
        variance, bias = map(np.asarray, _moments(changes, np.pad(shares, spare)))
    return statistic.estimate(blocks, resamples, variance, bias, effective_dof(shares))


def jackknife(f: Callable[..., Any], *series: Any, block: Any = None) -> Any:
    """A function of the means of correlated series, with its error from leaving out one block at a time.

    Args:
        f: Takes one mean for each series, and returns a number or an array. It runs in float64, and may use NumPy
            or JAX.
        series: Measured together: each (steps,), (chains, steps) or a list of chains.
        block: Steps in a block, or "chains". By default it is chosen from the correlations. A list of sizes gives
            a list of estimates: the error against the block size.

    Returns:
        An `Estimate` that also has `bias`, `resamples` and `block`.
    """
    statistic = Statistic.of_means(f, named_series(f, series))
    return for_each_block(block, statistic.chains, lambda size: left_out(statistic, statistic.blocks(size)))
