"""Multicanonical sampling, whose weight is any function of the total energy, at the speed of a checkerboard sweep.

Such a weight ties all spins together, so they could only move one by one. Instead a whole sublattice is drawn afresh by
the heat bath, at about the microcanonical temperature of each chain's energy, and the chain keeps the outcome by
Metropolis's rule. That temperature is read at the energy plus some noise. The noise is a part of the state for this
move, so the way back has the same temperature, and only the density of the noise enters the rule.
"""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.counting import column_sums, take
from jaxmc.kernels.base import Kernel, Tallies
from jaxmc.kernels.graph.moves import Surroundings
from jaxmc.kernels.graph.sweeps import InFronts, is_first_copy
from jaxmc.models.lattice.spin_kinds import Held
from jaxmc.rng import UPDATE, Stream, U, normal, uniform
from jaxmc.tracing import pytree
from jaxmc.updates.local import HeatBath

UNDERLYING = HeatBath()  # the update whose sweeps it proposes
LEVEL, PASSAGES = "level", "passages"
NOISE, DECISION = UPDATE + 1, UPDATE + 2  # the purposes of each chain's own words
LOW, HIGH = 1, 2  # the end of the spectrum that a walker has touched last; until then it is 0
LARGEST_EXPONENT = 80  # of a weight in the heat bath, within float32


class Walkers(NamedTuple):
    spins: Any
    level: Array
    end: Array
    passages: Array  # from one end of the spectrum to the other


@pytree
class Multicanonical(Kernel):
    sweep: InFronts
    lowest: Any  # the energy of level 0
    unit: Any  # from one level to the next
    noise: Any  # its width, in levels
    entropy: Any  # (2, levels): minus the logarithm of the weight, as its whole part and the rest
    slopes: Any  # (levels,): of the entropy, smoothed
    ends: Any  # the lowest and the highest level that are known

    def pack(self, configurations: Array) -> Walkers:
        spins = self.sweep.pack(configurations)
        level = jnp.round((self.sweep.tally(spins)["energy"] - self.lowest) / self.unit).astype(np.int32)
        return Walkers(spins, level, 0 * level, 0 * level)

    def unpack(self, state: Walkers) -> Array:
        return self.sweep.unpack(state.spins)

    def tally(self, state: Walkers) -> Tallies:
        energy = self.lowest + self.unit * state.level.astype(self.unit.dtype)
        return self.sweep.tally(state.spins) | {"energy": energy, LEVEL: state.level, PASSAGES: state.passages}

    def _drawn(self, spins: Held, around: Surroundings, beta: Array, word: Array) -> tuple[Array, Array]:
        """Return colours from the heat bath, whose β may be negative, and the energy of each spin as it was."""
        energies = self.sweep.hamiltonian.energies
        now, colours = energies.local(spins, *around), range(len(energies.spin.values))
        rises = [energies.local((jnp.full_like(spins[0], colour),), *around) - now for colour in colours]
        sums = list(accumulate(jnp.exp(jnp.minimum(-beta[None] * rise, LARGEST_EXPONENT)) for rise in rises))
        drawn, new = uniform(word, now.dtype) * sums[-1], jnp.zeros_like(spins[0])
        for below in sums[:-1]:
            new += (drawn > below).astype(U)
        return new, now

    def advance(self, state: Walkers, stream: Stream) -> tuple[Walkers, Tallies]:
        chains, hamiltonian, dtype = len(state.level), self.sweep.hamiltonian, self.slopes.dtype

        def visit(spins: Held, around: Surroundings, sites: Array, level: Array) -> tuple[Held, Array]:
            radius, angle = stream.pair(chains, sites[0], NOISE)
            noise = normal(radius, angle, dtype)
            read = jnp.clip(level + jnp.round(self.noise * noise).astype(np.int32), 0, len(self.slopes) - 1)
            slope = take(self.slopes, read)
            new, now = self._drawn(spins, around, slope / self.unit, stream.pair(chains, sites[:, None])[0])
            counted = is_first_copy(sites)
            if hamiltonian.sample is not None and hamiltonian.sample.present is not None:
                counted &= take(hamiltonian.sample.present, sites) > 0
            rises = jnp.where(counted, hamiltonian.energies.local((new,), *around) - now, 0)
            step = jnp.round(column_sums(rises) / self.unit)
            other = jnp.clip(level + step.astype(np.int32), 0, len(self.slopes) - 1)
            gain = sum(take(part, level) - take(part, other) for part in jnp.unstack(self.entropy)) + slope * step
            gain += (noise**2 - (noise - step / self.noise) ** 2) / 2
            taken = uniform(stream.pair(chains, sites[0], DECISION)[0], dtype) <= jnp.exp(gain)
            return (jnp.where(taken[None], new, spins[0]),), jnp.where(taken, other, level)

        spins, level = self.sweep.swept(state.spins, state.level, visit)
        end = jnp.where(level <= self.ends[0], LOW, jnp.where(level >= self.ends[1], HIGH, state.end))
        return Walkers(spins, level, end, state.passages + (end + state.end == LOW + HIGH).astype(np.int32)), {}

    def carried(self, state: Walkers) -> dict[str, Any]:
        return {"level": state.level, "end": state.end, "passages": state.passages}

    def restored(self, state: Walkers, carried: Mapping[str, Any]) -> Walkers:
        return state._replace(**carried)
