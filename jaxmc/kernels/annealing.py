"""Annealing as a kernel. One update cools the chains to the next β, resamples them if need be, and sweeps there.

A population is a run of neighbouring chains, and never leaves its tile. Its members carry weights, and it is resampled
only once those have grown uneven, because each resampling ends families by chance.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.compiling import droppable
from jaxmc.counting import total
from jaxmc.kernels.base import Kernel, Tallies
from jaxmc.kernels.stack import Mapped
from jaxmc.models.blueprint import PROBE
from jaxmc.rng import EXCHANGE, Stream, U, uniform
from jaxmc.tracing import pytree, static

WEIGHT, FAMILY = f"{PROBE}log_weight", f"{PROBE}family"
UNEVEN = 0.7  # the effective share of a population's members, below which it is resampled


class Members(NamedTuple):
    """The chains of some populations. All fields but `state` and `best` are (chains,)."""

    state: Any  # the inner kernel's
    energy: Array
    log_weight: Array  # relative to the heaviest of its population
    family: Array  # the place in its population of the chain from which it descends
    best: Any  # the state of lowest energy that each place has held
    lowest: Array  # that energy


@droppable(jax.jit)
def _unpacked(kernel: Kernel, state: Any) -> Array:
    return jnp.moveaxis(kernel.unpack(state), 0, -1)


@droppable(jax.jit)
def _packed(kernel: Kernel, configurations: Array) -> Any:
    return kernel.pack(jnp.moveaxis(configurations, -1, 0))


@pytree
class Annealed(Kernel):
    steps: Mapped  # the kernels of a window of steps
    gaps: Any  # (steps,): each one's β less that of the step before
    first: Any  # the clock at the window's first step
    sweeps: Any
    uneven: Any  # `UNEVEN`, or 0 for no resampling
    plain: Kernel  # the kernel of any one step
    energy_terms: Partial
    population: int = static()
    dtype: Any = static()  # of a configuration

    def pack(self, configurations: Array) -> Members:
        state, zeros = self.plain.pack(configurations), jnp.zeros(len(configurations), np.float32)
        return Members(state, zeros, zeros, lax.iota(U, len(zeros)) % U(self.population), state, zeros + np.inf)

    def unpack(self, state: Members) -> Array:
        return self.plain.unpack(state.state)

    def tally(self, state: Members) -> Tallies:
        return self.plain.tally(state.state)

    def _sources(self, log_weight: Array, stream: Stream) -> tuple[Array, Array]:
        """Resample (populations, members) systematically. Return the parents, and which populations needed it."""
        weights, size = jnp.exp(log_weight), self.population
        needed = weights.sum(1) ** 2 < self.uneven * size * (weights**2).sum(1)
        sums, places = jnp.cumsum(weights, 1), lax.iota(U, size)[None]
        offsets = uniform(stream.pair(weights.size, 0, EXCHANGE)[0][::size], np.float32)[:, None]
        parents = jax.vmap(jnp.searchsorted)(sums, (places.astype(np.float32) + offsets) * (sums[:, -1:] / size))
        own = jnp.where(needed[:, None], jnp.minimum(parents, size - 1).astype(U), places)
        return (own + U(size) * lax.iota(U, len(weights))[:, None]).ravel(), needed

    def _resampled(self, members: Members, gap: Array, stream: Stream) -> Members:
        energy = members.energy.reshape(-1, self.population)
        log_weight = members.log_weight.reshape(energy.shape) - gap * (energy - energy.min(1, keepdims=True))
        log_weight = jnp.where(self.uneven > 0, log_weight - log_weight.max(1, keepdims=True), 0)
        sources, needed = self._sources(log_weight, stream)
        state = lax.cond(needed.any(), self.plain.gathered, lambda state, _: state, members.state, sources)
        log_weight = jnp.where(needed[:, None], 0, log_weight).ravel()
        return members._replace(state=state, log_weight=log_weight, family=members.family[sources])

    def advance(self, state: Members, stream: Stream) -> tuple[Members, Tallies]:
        step = jnp.minimum(stream.low - self.first, U(len(self.gaps) - 1))
        kernel, members = self.steps.member(step), self._resampled(state, self.gaps[step], stream)

        def sweep(number: Array, own: Any) -> Any:
            return kernel.between_steps(kernel.advance(own, stream.branch(number))[0])

        moved = lax.fori_loop(U(0), self.sweeps, sweep, members.state)
        terms = self.energy_terms(self.plain.tally(moved))
        energy = total((factor * sums.astype(np.float32)).astype(np.float32) for factor, sums in terms)
        best = self.plain.select(energy < members.lowest, members.best, moved)
        members = members._replace(state=moved, energy=energy, best=best, lowest=jnp.fmin(energy, members.lowest))
        return members, {WEIGHT: members.log_weight, FAMILY: members.family}

    def carried(self, state: Members) -> dict[str, Any]:
        own = {name: np.asarray(getattr(state, name)) for name in ("energy", "log_weight", "family", "lowest")}
        return own | {"best": np.asarray(_unpacked(self.plain, state.best))}

    def restored(self, state: Members, carried: Mapping[str, Any]) -> Members:
        best = jax.device_get(_packed(self.plain, carried["best"].astype(self.dtype)))
        return state._replace(**{**carried, "best": best})

    @property
    def lanes(self) -> int:
        return self.plain.lanes

    @property
    def together(self) -> int:
        return self.population

    @property
    def spin_bits(self) -> int:
        return self.plain.spin_bits

    @property
    def in_order(self) -> bool:
        return self.plain.in_order


def window_of(kernels: Sequence[Kernel], differing: Sequence[bool], length: int) -> Mapped:
    """Stack the kernels of some steps, filled up to a fixed `length` so that all windows share one compilation."""
    return Mapped.of([*kernels, *[kernels[-1]] * (length - len(kernels))], differing, in_turn=True)
