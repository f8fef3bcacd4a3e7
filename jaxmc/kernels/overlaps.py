"""The tallies of two replicas together, which lie in neighbouring columns.

The overlap is the mean over the sites of the product of their order parameters. That of vectors is a matrix.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.counting import column_sums, count_bits, take, total
from jaxmc.kernels.base import Kernel, Tallies
from jaxmc.kernels.samples import PackedBlank
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.correlations import wave_power
from jaxmc.models.lattice.hamiltonian import Blank, Hamiltonian
from jaxmc.models.lattice.replicas import DISTRIBUTION, LEVEL, OVERLAP, WAVES
from jaxmc.rng import U, uniform
from jaxmc.tracing import pytree, static

FIRSTS = U(0x55555555)  # the bits of the first replicas
FEW_COMPONENTS = 3  # whose products are written out


def _across(values: Array, columns: int) -> Array:
    """Repeat what belongs to the samples of one point for all points of a tile."""
    return jnp.tile(values, (1, columns // values.shape[1]))


def _count_firsts(words: Array) -> Array:
    """Count the set bits of each first replica. Half of the rows take the places of the second ones, to save time."""
    if len(words) % 2 == 0:
        words = words[: len(words) // 2] | words[len(words) // 2 :] << U(1)
    counts = count_bits([words]).astype(np.int32)
    return counts[::2] + counts[1::2]


@pytree
class Overlaps:
    hamiltonian: Hamiltonian  # of whose sample only the vacancies are held
    packed: PackedBlank | None  # the vacancies as bits, for a kernel that may hold its spins as bits
    largest: Any  # the largest overlap that one site can have
    entries: int = static()  # of its distribution, or 0
    symmetric: bool = static()  # whether an overlap is as likely as its negative
    lattice: Any = static()  # along whose first axis the longest wave is measured, or None
    vacant: int = static()  # what users' functions see at an empty site

    def shown(self, configurations: Array) -> Array:
        """Return configurations as users' functions see them."""
        if (present := self.hamiltonian.present) is None:
            return configurations
        spin, columns = self.hamiltonian.spin, len(configurations)
        mask = _across(present, columns).T.reshape(columns, *self.hamiltonian.shape, *[1] * len(spin.shape))
        return jnp.where(mask > 0, configurations, self.vacant)

    def _layers(self, values: Array) -> Array:
        """Reshape (..., sites, chains) to (..., layers, sites of a layer, sites of a cell * chains)."""
        return values.reshape(*values.shape[:-2], self.lattice.lengths[0], -1, self.lattice.basis * values.shape[-1])

    def _of_bits(self, rows: Array) -> Tallies:
        unlike, ends = (rows ^ (rows >> U(1))) & FIRSTS, self.hamiltonian.ends
        vacancies = self.packed is not None and self.packed.present is not None
        present = _across(self.packed.present, rows.shape[1]) & FIRSTS if self.packed and vacancies else None

        def summed(negative: Array, counted: Array | None) -> Array:
            if counted is None:
                return len(negative) - 2 * _count_firsts(negative)
            return _count_firsts(counted) - 2 * _count_firsts(negative & counted)

        joined = None if present is None else take(present, ends[0]) & take(present, ends[1])
        tallies = {OVERLAP: summed(unlike, present)[None]}
        tallies["links"] = summed(take(unlike, ends[0]) ^ take(unlike, ends[1]), joined)
        if self.lattice:
            layers = self._layers(unlike), None if present is None else self._layers(present)
            sums = lax.map(lambda layer: summed(*layer), layers)
            tallies["waves"] = wave_power(self.lattice, sums.reshape(1, -1, 16 * rows.shape[1]))
        return tallies

    def _of_values(self, configurations: Array) -> Tallies:
        hamiltonian, chains = self.hamiltonian, len(configurations) // 2
        order = hamiltonian.energies.order(hamiltonian.held(configurations))
        if hamiltonian.present is not None:
            order = [_across(hamiltonian.present, 2 * chains) * part for part in order]
        first, second = ([part[:, replica::2] for part in order] for replica in range(2))
        a, b = jnp.unstack(hamiltonian.ends)
        if len(order) == 1:  # then the product of the replicas is all that a bond needs
            links = take(product := first[0] * second[0], a) * take(product, b)
        else:
            links = total(take(x, a) * take(x, b) for x in first) * total(take(y, a) * take(y, b) for y in second)
        tallies = {"links": column_sums(links)}
        if len(order) <= FEW_COMPONENTS:
            tallies[OVERLAP] = jnp.stack([column_sums(x * y) for x in first for y in second])
        else:
            products = jnp.einsum("isc,jsc->ijc", jnp.stack(first), jnp.stack(second), precision="highest")
            tallies[OVERLAP] = products.reshape(-1, chains)
        if self.lattice:
            layers = (self._layers(jnp.stack(each)) for each in (first, second))
            sums = jnp.einsum("ilsc,jlsc->ijlc", *layers, precision="highest")
            tallies["waves"] = wave_power(self.lattice, sums.reshape(len(order) ** 2, -1, chains))
        return tallies

    def _level(self, overlap: Array, word: Array) -> Array:
        """Choose the entry of the distribution. An overlap between two goes to either, the nearer more often."""
        sites, intervals = np.float32(np.prod(self.hamiltonian.shape)), np.float32(self.entries - 1)
        parts = overlap.astype(np.float32) / self.largest
        value = parts[0] if len(parts) == 1 else jnp.sqrt((parts**2).sum(0))
        value = jnp.where(word & U(1), -value, value) if self.symmetric else value
        place, rest = jnp.divmod((value + sites) * intervals, 2 * sites)
        return jnp.clip(place + (2 * sites * uniform(word, np.float32) < rest), 0, intervals).astype(U)

    def tally(self, configurations: Array, rows: Array | None, word: Array) -> Tallies:
        """Tally each chain, from its kernel's `rows` if it has any. `word` is a random one for each chain."""
        tallies = self._of_values(configurations) if rows is None else self._of_bits(rows)
        return tallies | ({LEVEL: self._level(tallies[OVERLAP], word)} if self.entries else {})


def overlaps_of(model: Any, blueprint: Blueprint, kernel: Kernel) -> Overlaps:
    examined, whole, measurement = model._examined(), blueprint.hamiltonian, blueprint.measurement
    vacancies, mirror = Blank(None, whole.sample.present, None), examined.mirror()
    reverses = (
        mirror is not None
        and len(examined.orders) == 1
        and np.allclose(examined.orders[0, mirror], -examined.orders[0])
    )
    return Overlaps(
        Hamiltonian(whole.energies, whole.ends, whole.shape, sample=vacancies),
        PackedBlank.like(vacancies) if kernel.lanes == 32 else None,
        np.float32((examined.orders**2).sum(0).max() or 1),
        measurement.histograms.get(DISTRIBUTION, ("", 0))[1],
        bool(reverses and blueprint.symmetry.odd),
        model._geometry if WAVES in measurement.surveyed else None,
        model._vacant,
    )
