"""What all lattice kernels share: how spins are held, and how they are counted. A set bit or a 1 is a spin down.

Spins that are not packed take a whole word, because on a CPU XLA does not vectorise a gather of bytes.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.models import Ising, Potts
from jaxmc.models.ising import Bonds
from jaxmc.rng import U
from jaxmc.stats.counting import count_differing, count_values, total
from jaxmc.updates import bits
from jaxmc.updates.kernel import Kernel, Tallies, pytree, static
from jaxmc.updates.sites import Parts, Sites


@pytree
class Spins:
    q: int = static()
    ising: Bonds | None = static()
    packed: bool = static()  # whether a word holds one spin from each of 32 chains

    @classmethod
    def of(cls, model: Ising | Potts, *, packed: bool = False) -> "Spins":
        return cls(2, model._bonds, packed) if isinstance(model, Ising) else cls(model.q, None, False)

    def differing(self, pairs: Sequence[tuple[Array, Array]]) -> Array:
        return count_differing(pairs, self.packed)


@pytree
class SpinKernel(Kernel):
    spins: Spins
    sites: Sites

    @property
    def lanes(self) -> int:
        return 32 if self.spins.packed else 1

    @property
    def packed(self) -> bool:
        return self.spins.packed

    @property
    def dtype(self) -> Any:
        """Of the state."""
        return U

    def pack(self, configurations: Array) -> Parts:
        rows = configurations.reshape(len(configurations), -1).T
        rows = rows < 0 if self.spins.ising else rows
        return self.sites.split(bits.pack_bits(rows) if self.packed else rows.astype(self.dtype))

    def rows(self, state: Parts) -> Array:
        return self.sites.join(state).astype(U)

    def unpack(self, state: Parts) -> Array:
        rows = self.rows(state)
        rows = bits.unpack_bits(rows) if self.packed else rows
        plain = 1 - 2 * rows.astype(np.int8) if self.spins.ising else rows.astype(np.int16)
        return plain.T.reshape(-1, *self.sites.lattice.shape)

    def select(self, chosen: Array, state: Parts, other: Parts) -> Parts:
        mask = bits.pack_bits(chosen[None]) if self.packed else U(0) - chosen[None].astype(U)
        return tuple(own ^ (mask.astype(self.dtype) & (own ^ theirs)) for own, theirs in zip(state, other, strict=True))

    def ground_state(self) -> Parts | None:
        """Of an antiferromagnet, each part as (sites, 1)."""
        if not (self.spins.ising and self.spins.ising.staggered):
            return None
        return self.sites.split(self.spins.ising.ground_rows(self.packed))

    def _unlike(self, state: Parts, directions: Sequence[int]) -> Array:
        pairs, times = self.sites.bonds(state, directions)
        count = self.spins.differing(pairs)
        return count if times == 1 else count // U(times)

    def tally(self, state: Parts) -> Tallies:
        ising, lattice = self.spins.ising, self.sites.lattice
        if ising is None:
            like = U(lattice.bond_count(tuple(lattice.directions))) - self._unlike(state, lattice.directions)
            return {"like": like, "colours": total(count_values(part, self.spins.q) for part in state)}
        down = self.spins.differing([(part, jnp.zeros_like(part)) for part in state])
        tallies = {"unlike": [self._unlike(state, group) for group in ising.groups], "down": down}
        if ground := self.ground_state():
            tallies["against"] = self.spins.differing(list(zip(state, ground, strict=True)))
        return tallies
