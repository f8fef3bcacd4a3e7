"""What all lattice kernels share: how spins are held, and how they are counted. A set bit or a 1 is a spin down.

The state is always words, because on a CPU XLA does not vectorise a gather of bytes.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.models import Ising, Potts
from jaxmc.models.ising import Bonds
from jaxmc.rng import U
from jaxmc.stats.counting import count_byte_values, count_differing, count_values, total
from jaxmc.updates import bits
from jaxmc.updates.kernel import Kernel, Tallies, pytree, static
from jaxmc.updates.sites import Parts, Sites


@pytree
class Spins:
    q: int = static()
    ising: Bonds | None = static()
    lanes: int = static()  # chains in a word: 1, 4 with a byte for each, or 32 with a bit

    @classmethod
    def of(cls, model: Ising | Potts, lanes: int = 1) -> "Spins":
        return cls(2, model._bonds, lanes) if isinstance(model, Ising) else cls(model.q, None, lanes)

    def packed(self, rows: Array) -> Array:
        """(n, chains) -> (n, words)"""
        return rows.astype(U) if self.lanes == 1 else bits.pack_bits(rows, self.lanes)

    def differing(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        return count_differing(pairs, self.lanes)


@pytree
class SpinKernel(Kernel):
    spins: Spins
    sites: Sites

    @property
    def lanes(self) -> int:
        return self.spins.lanes

    @property
    def spin_bits(self) -> int:
        return 32 // self.spins.lanes

    def pack(self, configurations: Array) -> Parts:
        rows = configurations.reshape(len(configurations), -1).T
        return self.sites.split(self.spins.packed(rows < 0 if self.spins.ising else rows))

    def rows(self, state: Parts) -> Array:
        rows = self.sites.join(state)
        return bits.unpack_bits(rows, 4) if self.spins.lanes == 4 else rows

    def unpack(self, state: Parts) -> Array:
        rows = self.rows(state)
        rows = bits.unpack_bits(rows) if self.spins.ising and self.spins.lanes == 32 else rows
        plain = 1 - 2 * rows.astype(np.int8) if self.spins.ising else rows.astype(np.int16)
        return plain.T.reshape(-1, *self.sites.lattice.shape)

    def select(self, chosen: Array, state: Parts, other: Parts) -> Parts:
        mask = self.spins.packed(chosen[None]) * (bits.ALL >> U(32 - 32 // self.spins.lanes))
        return tuple(own ^ (mask & (own ^ theirs)) for own, theirs in zip(state, other, strict=True))

    def ground_state(self) -> Parts | None:
        """Of an antiferromagnet, each part as (sites, 1)."""
        if not (self.spins.ising and self.spins.ising.staggered):
            return None
        return self.sites.split(self.spins.ising.ground_rows(self.spins.lanes == 32))

    def _unlike(self, state: Parts, directions: Sequence[int]) -> Array:
        pairs, times = self.sites.bonds(state, directions)
        count = self.spins.differing(pairs)
        return count if times == 1 else count // U(times)

    def tally(self, state: Parts) -> Tallies:
        ising, lattice = self.spins.ising, self.sites.lattice
        if ising is None:
            like = U(lattice.bond_count(tuple(lattice.directions))) - self._unlike(state, lattice.directions)
            count = count_byte_values if self.spins.lanes == 4 else count_values
            return {"like": like, "colours": total(count(part, self.spins.q) for part in state)}
        down = self.spins.differing([(part, jnp.zeros_like(part)) for part in state])
        tallies = {"unlike": [self._unlike(state, group) for group in ising.groups], "down": down}
        if ground := self.ground_state():
            tallies["against"] = self.spins.differing(list(zip(state, ground, strict=True)))
        return tallies
