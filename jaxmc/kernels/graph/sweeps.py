"""The orders in which a sweep visits the sites of a graph. Each serves any move of one spin."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.counting import column_sums, take, total
from jaxmc.kernels.base import Kernel, Tallies
from jaxmc.kernels.graph.fronts import FEW_SLOTS, Front, among_others, by_degree, front_of, is_simple, sublattices
from jaxmc.kernels.graph.moves import Move, Surroundings, chosen
from jaxmc.kernels.lattice.bits import union
from jaxmc.kernels.lattice.orders import CHOICE, COUNTED_SITES, wavefronts
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.hamiltonian import Hamiltonian, Sample, joined, rows_of
from jaxmc.models.lattice.spin_kinds import Held
from jaxmc.rng import Stream, U, index_below
from jaxmc.tracing import pytree, static

# The spins of a front, their surroundings, their sites, and a carry -> the new spins, and the carry for the next front
Visit = Callable[[Held, Surroundings, Array, Any], tuple[Held, Any]]


def surroundings(rows: Held, front: Front, sample: Sample | None) -> Surroundings:
    """Look up the neighbours of a front. Many slots stay one array, since writing them out would compile for long."""
    slots: list[Any] = [slice(None)] if len(front.neighbours) > FEW_SLOTS else list(range(len(front.neighbours)))
    weights = [front.weights_in(sample, slot) for slot in slots]
    neighbours = [rows_of(rows, front.neighbours[slot]) for slot in slots]
    return Surroundings(neighbours, None if weights[0] is None else weights, front.field_in(sample))


def written(rows: Held, index: Any, new: Held) -> Held:
    pairs = zip(rows, new, strict=True)
    return tuple(old.at[index].set(own, mode="promise_in_bounds", wrap_negative_indices=False) for old, own in pairs)


def is_first_copy(sites: Array) -> Array:
    """Mark each site of a front once, as (sites, 1). Its last may be repeated to fill it."""
    return jnp.append(True, sites[1:] != sites[:-1])[:, None]


def counted_once(changed: Array, sites: Array) -> Array:
    """Count each chain's changes in a front."""
    return (changed & is_first_copy(sites)).sum(0, dtype=np.float32)


@pytree
class RowKernel(Kernel):
    """A kernel whose state is the spins of all sites in order, as the Hamiltonian holds them."""

    hamiltonian: Hamiltonian

    def pack(self, configurations: Array) -> Any:
        return self.hamiltonian.held(configurations)

    def unpack(self, state: Any) -> Array:
        return self.hamiltonian.shown(state)

    def tally(self, state: Any) -> Tallies:
        return self.hamiltonian.tally([state])

    def gathered(self, state: Any, sources: Array) -> Any:
        return jax.tree.map(lambda own: own[:, sources], state)

    def select(self, picked: Array, state: Any, other: Any) -> Any:
        return jax.tree.map(lambda own, theirs: jnp.where(picked[None], theirs, own), state, other)


@pytree
class Sweep(RowKernel):
    move: Move
    hits: int = static()
    sites: int = static()

    def visit(self, spins: Held, around: Surroundings, site: Array, stream: Stream) -> tuple[Held, Array]:
        """Return the spins after their hits, and which of them the last hit changed. `site` addresses the words."""

        def hit(number: Any, carry: tuple[Held, Array]) -> tuple[Held, Array]:
            words = stream.pair(spins[0].shape[1], (site + jnp.asarray(number).astype(U) * U(self.sites))[:, None])
            new, changed = self.move.attempt(self.hamiltonian.energies, carry[0], around, words)
            return chosen(changed, new, carry[0]), changed

        start = spins, jnp.zeros(spins[0].shape, bool)
        visited: tuple[Held, Array] = hit(0, start) if self.hits == 1 else lax.fori_loop(0, self.hits, hit, start)
        return visited


class InFronts(Sweep):
    """An order that moves one front after another."""

    @abstractmethod
    def swept(self, state: Any, carry: Any, visit: Visit) -> tuple[Any, Any]:
        """Visit each front in turn, and return the new state and what the last visit has passed on."""


@pytree
class Sublattices(InFronts):
    """The checkerboard, with each sublattice in arrays of its own. The Hamiltonian has the sites in that order."""

    fronts: tuple[Front, ...]
    places: Any  # of the sites in that order
    alike: bool = static()  # whether all sites are alike, so that a few give the acceptance

    @property
    def in_order(self) -> bool:
        return True

    def pack(self, configurations: Array) -> tuple[Held, ...]:
        rows = super().pack(configurations)
        return tuple(rows_of(rows, front.sites) for front in self.fronts)

    def unpack(self, state: tuple[Held, ...]) -> Array:
        return super().unpack(rows_of(joined(state), self.places))

    def tally(self, state: tuple[Held, ...]) -> Tallies:
        if len(state) > 2 or self.hamiltonian.present is not None:
            return self.hamiltonian.tally(state)
        local, sample = self.hamiltonian.energies.local, self.hamiltonian.sample  # a bond has an end on either part
        first = local(state[0], [], None, self.fronts[0].field_in(sample))
        second = local(state[1], *surroundings(state[0], self.fronts[1], sample))
        energy = (
            column_sums(first + second) if first.shape == second.shape else column_sums(first) + column_sums(second)
        )
        return self.hamiltonian.tally(state, energy)

    def swept(self, state: tuple[Held, ...], carry: Any, visit: Visit) -> tuple[tuple[Held, ...], Any]:
        parts = list(state)
        for own, front in enumerate(self.fronts):
            around = surroundings(joined([*parts[:own], *parts[own + 1 :]]), front, self.hamiltonian.sample)
            parts[own], carry = visit(parts[own], around, front.sites, carry)
        return tuple(parts), carry

    def advance(self, state: tuple[Held, ...], stream: Stream) -> tuple[tuple[Held, ...], Tallies]:
        def visit(spins: Held, around: Surroundings, sites: Array, changes: list[Array]) -> tuple[Held, list[Array]]:
            new, changed = self.visit(spins, around, sites, stream)
            if self.hits == 1:  # comparing is cheaper than keeping the decisions
                changed = union(a != b for a, b in zip(spins, new, strict=True))
            return new, [*changes, changed]

        parts, changes = self.swept(state, [], visit)
        changes = [changes[-1][:COUNTED_SITES]] if self.alike else changes
        count = total(column_sums(changed.astype(np.float32)) for changed in changes)
        return parts, {"acceptance": count / sum(map(len, changes))}


@pytree
class FrontByFront(InFronts):
    stages: tuple[Front, ...]  # each a stack of fronts

    def swept(self, state: Held, carry: Any, visit: Visit) -> tuple[Held, Any]:
        def step(both: tuple[Held, Any], front: Front) -> tuple[tuple[Held, Any], None]:
            rows, around = both[0], surroundings(both[0], front, self.hamiltonian.sample)
            new, carry = visit(rows_of(rows, front.sites), around, front.sites, both[1])
            return (written(rows, front.sites, new), carry), None

        for stage in self.stages:
            state, carry = lax.scan(step, (state, carry), stage)[0]
        return state, carry

    def advance(self, state: Held, stream: Stream) -> tuple[Held, Tallies]:
        def visit(spins: Held, around: Surroundings, sites: Array, changes: Array) -> tuple[Held, Array]:
            new, changed = self.visit(spins, around, sites, stream)
            return new, changes + counted_once(changed, sites)

        rows, changes = self.swept(state, jnp.zeros(state[0].shape[1], np.float32), visit)
        return rows, {"acceptance": changes / self.sites}


@pytree
class AtRandom(Sweep):
    """Each chain picks its own sites."""

    whole: Front

    def advance(self, state: Held, stream: Stream) -> tuple[Held, Tallies]:
        chains, whole = state[0].shape[1], self.whole
        chain = lax.iota(U, chains)[None]
        weights, field = whole.weights_in(self.hamiltonian.sample), whole.field_in(self.hamiltonian.sample)

        def own(values: Array, site: Array) -> Array:
            return values[..., site, chain if values.shape[-1] > 1 else 0]

        def step(number: Array, carry: tuple[Held, Array]) -> tuple[Held, Array]:
            rows, changes = carry
            site = index_below(stream.pair(chains, number, CHOICE)[0], self.sites)[None]
            neighbours = tuple(take(part, whole.neighbours[:, site], chain[None]) for part in rows)
            bonds = None if weights is None else [own(weights, site)]
            around = Surroundings([neighbours], bonds, None if field is None else own(field, site))
            new, changed = self.visit(tuple(take(part, site, chain) for part in rows), around, number[None], stream)
            return written(rows, (site, chain), new), changes + changed[0].astype(np.float32)

        rows, changes = lax.fori_loop(U(0), U(self.sites), step, (state, jnp.zeros(chains, np.float32)))
        return rows, {"acceptance": changes / self.sites}


def sweep_kernel(model: LatticeModel, hamiltonian: Hamiltonian, move: Move, order: str, hits: int = 1) -> Kernel:
    """Apply a move of one spin in the order of this name."""
    graph, alike = model._graph, model._geometry.periodic and hamiltonian.fields is None
    common = move, hits, graph.sites
    if order == "random":
        return AtRandom(hamiltonian, *common, front_of(hamiltonian, np.arange(graph.sites), graph._adjacency))
    parts = sublattices(graph)
    if order == "checkerboard" and is_simple(graph):
        fronts = []
        for own, sites in enumerate(parts):
            around = graph._around(sites)
            neighbours = among_others(graph, parts, own, around.neighbours)
            fronts.append(front_of(hamiltonian, sites, around._replace(neighbours=neighbours)))
        held = np.concatenate(parts)
        return Sublattices(hamiltonian.reordered(held), *common, tuple(fronts), np.argsort(held).astype(U), alike)
    stacks = by_degree(graph._degrees, parts) if order == "checkerboard" else [wavefronts(graph).astype(np.intp)]
    return FrontByFront(
        hamiltonian, *common, tuple(front_of(hamiltonian, each, graph._around(each.ravel())) for each in stacks)
    )
