"""A lattice model as arrays and pure functions, on spins as kernels hold them: (sites, chains) for each component."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.counting import column_sums, count_values, take, total
from jaxmc.geometry.graph import Graph
from jaxmc.models.lattice.spin_kinds import Held, Spin, real_type
from jaxmc.tracing import pytree, static


@lru_cache(maxsize=8)
def bond_list(graph: Graph, dtype: Any) -> tuple[Any, Any]:
    """Return the ends and the weights of a `Hamiltonian`. The points of a sweep share them."""
    weights = None if (graph.weights == 1).all() else graph.weights.astype(dtype)[:, None]
    return np.ascontiguousarray(graph.edges.T, np.uint32), weights


def rows_of(spins: Held, indices: Any) -> Held:
    return tuple(take(part, indices) for part in spins)


def joined(parts: Sequence[Held]) -> Held:
    return tuple(jnp.concatenate(each) for each in zip(*parts, strict=True))


@pytree
class Energies:
    """A model's functions of one spin or two. Each takes `numbers` first, so that new values compile nothing."""

    numbers: Any  # the fields that are floats
    bond_energy: Partial
    site_energy: Partial
    order_parameter: Partial
    site_means: Partial  # further observables by name, each to be averaged over the sites
    tables: Any  # of a discrete spin whose functions cost more than looking them up: bonds, sites and order; or None
    spin: Spin = static()

    def _each(self, function: Partial, *spins: Held) -> Any:
        """Apply a function of single spins. The components of a vector that it returns are the first axis."""
        shape = np.broadcast_shapes(*(each[0].shape for each in spins))
        values = [self.spin.shown(tuple(jnp.broadcast_to(part, shape) for part in each)) for each in spins]
        mapped: Callable[..., Any] = Partial(function, self.numbers)
        for _ in shape:
            mapped = jax.vmap(mapped, -1, -1)
        return jax.tree.map(lambda value: value.astype(real_type()), mapped(*values))

    def bond(self, s: Held, t: Held) -> Array:
        if self.tables is not None:
            return take(self.tables[0], s[0] * np.uint32(len(self.spin.values)) + t[0])
        energy: Array = self._each(self.bond_energy, s, t)
        return energy

    def site(self, s: Held) -> Array:
        return self._each(self.site_energy, s) if self.tables is None else take(self.tables[1], s[0])

    def order(self, s: Held) -> list[Array]:
        """The components of the order parameter, of which a number has one."""
        if self.tables is not None:
            return [take(part, s[0]) for part in jnp.unstack(self.tables[2])]
        return list(jnp.unstack(self._each(self.order_parameter, s).reshape(-1, *s[0].shape)))

    def means(self, s: Held) -> Any:
        return self._each(self.site_means, s)

    def local(self, s: Held, neighbours: Sequence[Held], weights: Any, field: Any) -> Array:
        """The part of H that depends on these spins. A neighbour with a further first axis stands for many."""
        energy = self.site(s) if field is None else self.site(s) - field * self.spin.shown(s)
        for slot, other in enumerate(neighbours):
            term = self.bond(s, other) if weights is None else weights[slot] * self.bond(s, other)
            energy += term.sum(0) if term.ndim > energy.ndim else term
        return energy


@pytree
class Sample:
    """The disorder of each chain, or with a last axis of 1 that of all. A part that it does not have is None."""

    bonds: Any  # (bonds, chains): the factors of their weights, with 0 beside an empty site
    present: Any  # (sites, chains): 1, or 0 for an empty site, whose spin still moves but counts nowhere
    fields: Any  # (sites, chains), which add -h s


@pytree
class Blank(Sample):
    """The place of a sample that is drawn for each tile of chains. Until then it holds the pure model."""

    def converted(self, name: str, values: Array) -> Array:
        """Return one part of a sample as this kind of blank holds it: with a column for each of two replicas."""
        return jnp.repeat(values, 2, -1)

    def filled(self, sample: Sample, copies: int) -> Self:
        """Fill in the parts of a sample for which this blank has a place. `copies` points share them."""
        wanted = (name for name in vars(sample) if getattr(self, name) is not None)
        return replace(self, **{name: self.converted(name, getattr(sample, name)) for name in wanted})

    def spread(self) -> Self:
        """Return the sample repeated for each of the points that share it, as their kernel reads it."""
        return self


def is_blank(node: Any) -> bool:
    return isinstance(node, Blank)


def times(factors: Any, others: Any) -> Any:
    """Multiply two arrays, either of which may be None for ones."""
    return others if factors is None else factors if others is None else factors * others


def plus(terms: Any, others: Any) -> Any:
    """Add two arrays, either of which may be None for zeros."""
    return others if terms is None else terms if others is None else terms + others


@pytree
class Hamiltonian:
    """The energies on a graph. Its arrays have a last axis of 1, which stands for the chains."""

    energies: Energies
    ends: Any  # (2, bonds)
    shape: tuple[int, ...] = static()  # of the sites in a configuration
    weights: Any = None  # (bonds, 1), or None if all are 1
    fields: Any = None  # (sites, 1), which add -h s; or None
    signs: Any = None  # (sites, 1) of a staggered order parameter, or None
    twisted: Any = None  # if the response to a twist is measured: the ends, lengths and numbers of the bonds along it
    sample: Sample | None = None  # whose sites are in the order of the graph
    order: Any = None  # the graph's number of each site, if a kernel holds the sites in another order than the sample

    @property
    def spin(self) -> Spin:
        return self.energies.spin

    def _of_sample(self, name: str) -> Any:
        part = self.sample and getattr(self.sample, name)
        return part if part is None or self.order is None else take(part, self.order)

    @property
    def present(self) -> Any:
        """(sites, chains): 1, or 0 for an empty site. It is None if no site can be empty."""
        return self._of_sample("present")

    @property
    def factors(self) -> Any:
        """(bonds, 1 or chains): the weights in each chain's sample, or None if all are 1."""
        return times(self.weights, self.sample and self.sample.bonds)

    def reordered(self, sites: Any) -> "Hamiltonian":
        """Return it for a kernel that holds the sites in this order."""
        own: Any = {
            name: None if x is None else x[sites] for name, x in (("fields", self.fields), ("signs", self.signs))
        }
        places = np.argsort(sites).astype(np.uint32)
        twisted = self.twisted and (places[self.twisted[0]], *self.twisted[1:])
        order = self.sample and sites.astype(np.uint32)
        return replace(self, ends=places[self.ends], twisted=twisted, order=order, **own)

    def held(self, configurations: Array) -> Held:
        """Convert configurations, which have the chains first, to spins as kernels hold them."""
        return self.spin.held(configurations.reshape(len(configurations), -1, *self.spin.shape).T)

    def shown(self, spins: Held) -> Array:
        """Convert to configurations, which have the chains first."""
        return self.spin.shown(spins).T.reshape(-1, *self.shape, *self.spin.shape)

    def energy(self, spins: Held) -> Array:
        """The H of each chain."""
        bonds = self.energies.bond(*(rows_of(spins, end) for end in jnp.unstack(self.ends)))
        sites = self.energies.local(spins, [], None, plus(self.fields, self._of_sample("fields")))
        return column_sums(times(self.factors, bonds)) + column_sums(times(self.present, sites))

    def _site_sums(self, parts: Sequence[Held]) -> dict[str, Any]:
        """Sum the order parameter and the further observables over the sites.

        Discrete spins are counted first, so that the sums do not round differently when spins only change places.
        """

        def sums(spins: Held, counts: Any = 1) -> dict[str, Any]:
            order = jnp.stack([column_sums(counts * part) for part in self.energies.order(spins)])
            return {
                "order": order,
                "means": jax.tree.map(lambda x: column_sums(counts * x), self.energies.means(spins)),
            }

        if self.present is not None:
            return sums(joined(parts), self.present)
        if colours := len(self.spin.values):
            counts = total(count_values(part[0], colours) for part in parts)
            return sums((jnp.arange(colours, dtype=np.uint32)[:, None],), counts.astype(real_type()))
        return dict(jax.tree.map(lambda *each: total(each), *map(sums, parts)))

    def tally(self, parts: Sequence[Held], energy: Array | None = None) -> dict[str, Any]:
        """The sums from which each chain's observables are made. The `parts` hold all sites, one after another.

        A kernel may know a quicker way to the `energy`.
        """
        spins, tallies = joined(parts), self._site_sums(parts)
        tallies["energy"] = self.energy(spins) if energy is None else energy
        if self.signs is not None:
            tallies["staggered"] = column_sums(times(self.signs, self.present) * self.energies.order(spins)[0])
        if self.twisted is not None:
            ((x, y), (u, v)), lengths = (rows_of(spins, end) for end in jnp.unstack(self.twisted[0])), self.twisted[1]
            drawn = None if self.factors is None else take(self.factors, self.twisted[2])
            tallies["cosine"] = column_sums(times(drawn, lengths**2 * (x * u + y * v)))
            tallies["current"] = column_sums(times(drawn, lengths * (x * v - y * u)))
        return tallies


def tally_of_one(hamiltonian: Hamiltonian, configuration: Array) -> Any:
    """The tallies of a single configuration."""
    return jax.tree.map(lambda tally: tally[..., 0], hamiltonian.tally([hamiltonian.held(configuration[None])]))


def log_weight(hamiltonian: Hamiltonian, beta: Any, configuration: Array) -> Array:
    """-βH of a single configuration."""
    weight: Array = -beta * hamiltonian.energy(hamiltonian.held(configuration[None]))[0]
    return weight
