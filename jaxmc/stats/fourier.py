"""The power spectrum of chains, summed over them, as a JAX reduction."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.stats.accumulator import Floats
from jaxmc.stats.chains import Chains

TILE = 2**16  # values that are transformed at once


@jax.jit
def _power(tile: Array) -> Array:
    transform = jnp.fft.rfft(tile)
    return (transform.real**2 + transform.imag**2).sum(0)


def power(chains: Chains, length: int) -> Floats:
    """Σ |FFT|² over the chains of one component, less their common mean, and padded with zeros to `length`."""
    mean = np.clip(chains.values.mean(), chains.values.min(), chains.values.max())  # exact for a constant
    height = max(1, min(TILE // length, 1 << (len(chains.lengths) - 1).bit_length()))
    tile, total = np.zeros((height, length)), np.zeros(length // 2 + 1)
    rows = [chain[0] for chain in chains.each()] if chains.ragged else chains.values[0]
    with jax.enable_x64(True):
        for begin in range(0, len(rows), height):
            batch, tile[:] = rows[begin : begin + height], 0
            if chains.ragged:
                for row, chain in zip(tile, batch, strict=False):
                    np.subtract(chain, mean, out=row[: len(chain)])
            else:
                np.subtract(batch, mean, out=tile[: len(batch), : chains.lengths[0]])
            total += np.asarray(_power(tile))
    return total
