"""Random-walk Metropolis kernels. Positions have the chains last."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.rng import Stream, symmetric_uniform, uniform
from jaxmc.tracing import Traced
from jaxmc.updates.kernel import Kernel, Tallies, pytree, static

RESOLUTION = 256  # rounding steps that a proposal must span; the bias in the variance is then near 1e-5
LOG_ROUNDING = 0.02  # rounding in the log density beyond which it distorts the acceptance


def _propose(x: Array, half_width: Array, stream: Stream) -> tuple[Array, Array]:
    """A proposal for each chain, and a uniform number with which to accept it."""
    *shape, chains = x.shape
    site = lax.iota(np.uint32, math.prod(shape)).reshape(*shape, 1) if shape else 0
    offsets, spare = stream.pair(chains, site)
    proposal = x + half_width * symmetric_uniform(offsets, x.dtype)
    return proposal, uniform(spare[(0,) * len(shape)], x.dtype)


def _accepts(log_ratio: Array, u: Array, barker: bool) -> Array:
    """A ratio of NaN is never accepted."""
    return u * (1 + jnp.exp(-log_ratio)) < 1 if barker else u <= jnp.exp(log_ratio)


def _too_coarse(dtype: Any, what: str) -> str:
    advice = "shift or rescale the model" + (", or set jax_enable_x64" if dtype == np.float32 else "")
    return f"{dtype} is too coarse for {what}: {advice}"


def _position_doubt(x: Any, half_width: Any) -> str:
    coarse = np.median(np.abs(x) / np.asarray(half_width), axis=-1).max() * np.finfo(x.dtype).eps * RESOLUTION > 1
    return _too_coarse(x.dtype, "steps this small at this distance from 0") if coarse else ""


@pytree
class GaussianKernel(Kernel):
    """The density costs less to work out again than to carry, so the state is x alone."""

    mean: Any
    inverse_sigma: Any
    half_width: Any
    barker: bool = static()

    def pack(self, configurations: Array) -> Array:
        return configurations

    def unpack(self, state: Array) -> Array:
        return state

    def advance(self, state: Array, stream: Stream) -> tuple[Array, Tallies]:
        proposal, u = _propose(state, self.half_width, stream)
        old, new = ((x - self.mean) * self.inverse_sigma for x in (state, proposal))
        moved = jnp.where(_accepts(0.5 * (old - new) * (old + new), u, self.barker), proposal, state)
        return moved, {"acceptance": moved != state}

    def tally(self, state: Array) -> Tallies:
        return {"x": state}

    def doubt(self, state: Array, chains: int) -> str:
        return _position_doubt(np.asarray(state)[:chains], min(self.half_width, 1 / self.inverse_sigma))


class Walkers(NamedTuple):
    x: Array
    log_density: Array
    invalid: Array  # whether the chain has ever met a log density of NaN or +inf


@pytree
class WalkKernel(Kernel):
    log_density: Traced
    observe: Partial
    half_width: Any  # (*shape, 1)
    barker: bool = static()

    def _log_density(self, x: Array) -> Array:
        values: Array = jax.vmap(self.log_density, -1)(x)
        return values.reshape(-1).astype(x.dtype)

    def pack(self, configurations: Array) -> Walkers:
        x = jnp.moveaxis(configurations, 0, -1)
        return Walkers(x, self._log_density(x), jnp.zeros(len(configurations), bool))

    def unpack(self, state: Walkers) -> Array:
        return jnp.moveaxis(state.x, -1, 0)

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        proposal, u = _propose(state.x, self.half_width, stream)
        log_density = self._log_density(proposal)
        valid = log_density < np.inf
        accepted = valid & _accepts(log_density - state.log_density, u, self.barker)
        x = jnp.where(jnp.broadcast_to(accepted, proposal.shape), proposal, state.x)
        moved = Walkers(x, jnp.where(accepted, log_density, state.log_density), state.invalid | ~valid)
        return moved, {"acceptance": accepted, "_log_density": moved.log_density}

    def tally(self, state: Walkers) -> Tallies:
        tallies: Tallies = jax.vmap(self.observe, -1, -1)(state.x)
        return tallies

    def refuse(self, state: Walkers) -> None:
        values = np.asarray(state.log_density)
        if not np.isfinite(values).all():
            raise ValueError(f"log_density is {values[~np.isfinite(values)][0]} at the start, where it must be finite")

    def doubt(self, state: Walkers, chains: int) -> str:
        x, log_density, invalid = (np.asarray(array)[..., :chains] for array in state)
        if invalid.any():
            return "log_density was NaN or +inf at some proposals, which were rejected: return -inf outside the support"
        if np.median(np.abs(log_density)) * np.finfo(x.dtype).eps > LOG_ROUNDING:
            return _too_coarse(x.dtype, "a log density this large")
        return _position_doubt(x, self.half_width)
