"""The jackknife on series in memory."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.stats.blocks import Blocks, effective_dof
from jaxmc.stats.resampled import Resampled, Statistic, for_each_block, named_series

TILE = 2**15  # blocks that are left out at once


@jax.jit
def _moments(changes: Array, shares: Array) -> Array:
    """Sums over the blocks that give the variance and the bias. For n equal blocks `kept` is (n - 1)/n."""
    kept = jnp.where(shares > 0, 1 - shares, 0)
    return jnp.stack([changes @ shares, jnp.ones_like(changes) @ kept, changes @ kept, changes**2 @ kept])


def left_out(statistic: Statistic, blocks: Blocks) -> Resampled:
    """Evaluate the statistic without each block in turn."""
    value, total = statistic.batched.value.reshape(-1, 1), statistic.table.sum(1, keepdims=True)
    resamples, shares = np.empty((len(value), len(blocks.starts))), np.empty(len(blocks.starts))
    moments = np.zeros((4, len(value)))
    with jax.enable_x64(True), np.errstate(all="ignore"):
        for first in range(0, len(shares), TILE):
            some = slice(first, first + TILE)
            sums = blocks.sums(statistic.table, some)
            resamples[:, some], shares[some] = statistic.of_sums(total - sums), sums[-1] / total[-1]
            spare = (0, -sums.shape[1] % (TILE if first else 1024))  # so that few lengths are compiled
            changes = np.pad(resamples[:, some] - value, [(0, 0), spare])
            moments += np.asarray(_moments(changes, np.pad(shares[some], spare)))
        centre, kept, bias, squares = moments
        variance = np.maximum(squares - 2 * centre * bias + centre**2 * kept, 0)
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
