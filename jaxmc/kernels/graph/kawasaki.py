"""Kawasaki's exchange of neighbouring spins. Bonds that neither touch nor are joined by a third are tried at once."""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.counting import take
from jaxmc.geometry.graph import NO_BOND, Graph, Indices
from jaxmc.geometry.lattice import Lattice
from jaxmc.kernels.base import Kernel, Route, Tallies
from jaxmc.kernels.graph.fronts import Front, by_degree, front_of, grouped
from jaxmc.kernels.graph.local import beta_of
from jaxmc.kernels.graph.moves import Move, chosen
from jaxmc.kernels.graph.sweeps import RowKernel, counted_once, surroundings, written
from jaxmc.kernels.lattice import bits
from jaxmc.kernels.lattice.ising import PackedIsing, cases_of
from jaxmc.kernels.lattice.orders import RuleKernel, counted_sites, equal_fronts
from jaxmc.kernels.lattice.spins import Parts, Spins, whole
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.hamiltonian import Hamiltonian, rows_of
from jaxmc.models.lattice.ising import Ising
from jaxmc.models.lattice.spin_kinds import Held
from jaxmc.rng import Stream, U
from jaxmc.tracing import pytree
from jaxmc.updates.local import Kawasaki

CELL = 4  # bond lengths after which the classes repeat; the bonds of a class lie at least two apart


def _first_fit(ends: Indices, sites: int) -> Indices:
    """Give each bond in turn the lowest class that no bond at its ends or at their neighbours has."""
    neighbours: list[list[int]] = [[] for _ in range(sites)]
    for a, b in (pairs := ends.tolist()):
        neighbours[a].append(b)
        neighbours[b].append(a)
    taken, classes = [0] * sites, []
    for a, b in pairs:
        used = taken[a] | taken[b]
        free = ~used & (used + 1)
        for site in neighbours[a] + neighbours[b]:
            taken[site] |= free
        classes.append(free.bit_length() - 1)
    return np.array(classes)


def _steps(graph: Graph, lattice: Lattice) -> tuple[Indices, Indices]:
    """Return the cell of each bond's first end, and the shortest step from there to the other's, as (bonds, axes)."""
    cells = np.stack(np.unravel_index(graph.edges // lattice.basis, lattice.lengths), -1)
    half = np.array(lattice.lengths) // 2
    return cells[:, 0], (cells[:, 1] - cells[:, 0] + half) % lattice.lengths - half


def order_period(graph: Graph, lattice: Lattice) -> int:
    """Return the least length on whose multiples a sweep takes the bonds of this lattice in one repeating order."""
    return CELL * int(abs(_steps(graph, lattice)[1]).max(initial=1))


@lru_cache(maxsize=8)
def bond_classes(graph: Graph, geometry: Any) -> Indices:
    """Return each bond's class. A sweep takes the classes in turn, and the bonds of one at once.

    The order changes the rate of diffusion. So where it fits, the order of one small torus is repeated over the
    lattice, which gives all such sizes the same dynamics. It goes direction by direction, even bonds before odd.
    """
    if not geometry.lengths or any(length % order_period(graph, geometry) for length in geometry.lengths):
        return _first_fit(graph.edges, graph.sites)
    (cells, steps), places = _steps(graph, geometry), graph.edges % geometry.basis
    torus = (*[order_period(graph, geometry)] * cells.shape[1], geometry.basis)
    ends = [
        np.ravel_multi_index((*cell.T, place), torus, mode="wrap")
        for cell, place in zip((cells, cells + steps), places.T, strict=True)
    ]
    parity = np.take_along_axis(cells, abs(steps).argmax(1)[:, None], 1) % 2
    folded, copies = np.unique(np.column_stack([steps, places, parity, *ends]), axis=0, return_inverse=True)
    return _first_fit(folded[:, -2:], math.prod(torus))[copies.ravel()]


@pytree
class Exchanges(RowKernel):
    move: Move
    stages: tuple[tuple[Any, Front, Front], ...]  # each a stack: the bonds' numbers, and their two ends
    counting: Partial | None  # the model's tally, if that is not its Hamiltonian's

    def tally(self, state: Held) -> Tallies:
        return (
            super().tally(state) if self.counting is None else jax.vmap(self.counting, out_axes=-1)(self.unpack(state))
        )

    def advance(self, state: Held, stream: Stream) -> tuple[Held, Tallies]:
        energies, chains = self.hamiltonian.energies, state[0].shape[1]

        def step(carry: tuple[Held, Array], bonds: tuple[Any, Front, Front]) -> tuple[tuple[Held, Array], None]:
            (rows, changes), (numbers, first, second) = carry, bonds
            a, b = rows_of(rows, first.sites), rows_of(rows, second.sites)
            around_a, around_b = (surroundings(rows, end, self.hamiltonian.sample) for end in (first, second))
            rise = energies.local(b, *around_a) - energies.local(a, *around_a)
            rise += energies.local(a, *around_b) - energies.local(b, *around_b)
            taken = self.move.accepted(rise, stream.pair(chains, numbers[:, None])[0], barker=True) & (a[0] != b[0])
            rows = written(written(rows, first.sites, chosen(taken, b, a)), second.sites, chosen(taken, a, b))
            return (rows, changes + counted_once(taken, numbers)), None

        carry = state, jnp.zeros(chains, np.float32)
        for stage in self.stages:
            carry = lax.scan(step, carry, stage)[0]
        return carry[0], {"acceptance": carry[1] / self.hamiltonian.ends.shape[1]}


@pytree
class PackedExchanges(RuleKernel):
    """The exchange of Ising spins, with 32 chains to a word. Two unlike spins both flip, by the rule for one."""

    numbers: Any  # (fronts, bonds)
    stars: Any  # (fronts, 2 + others, bonds): the two ends, then the other neighbours of the first and of the second

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        def step(carry: tuple[Array, Array], front: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            (rows, _), (numbers, star) = carry, front
            a, b, *others = (take(rows, sites) for sites in jnp.unstack(star))
            unlike = [(a if 2 * slot < len(others) else b) ^ other for slot, other in enumerate(others)]
            words = self.rule.words(stream, numbers[:, None], rows.shape[1])
            taken = (a ^ b) & bits.decided(words, [bits.exactly(unlike)], self.rule.cases, self.rule.thresholds)
            return (written((rows,), star[:2].ravel(), (jnp.concatenate([a ^ taken, b ^ taken]),))[0], taken), None

        none = jnp.zeros((self.numbers.shape[1], state[0].shape[1]), U)
        rows, last = lax.scan(step, (state[0], none), (self.numbers, self.stars))[0]
        counted = counted_sites(len(last))  # all bonds are alike
        changes = self.spins.differing([(last[:counted], none[:counted])])
        return (rows,), {"acceptance": changes.astype(np.float32) / counted}


def _end(graph: Graph, hamiltonian: Hamiltonian, sites: Indices, partners: Indices) -> Front:
    """Return the front of one end of some bonds, without its bonds to the other end, which an exchange leaves alone."""
    around = graph._around(sites.ravel())
    bonds = np.where(around.neighbours == partners.ravel(), NO_BOND, around.bonds)
    return front_of(hamiltonian, sites, around._replace(bonds=bonds))


def ising_kernel(model: Ising, update: Kawasaki, blueprint: Blueprint, route: Route) -> Kernel:
    """Pack the spins of a periodic lattice if its bonds are all alike, and no two of them join the same sites."""
    lattice = model._geometry
    if not isinstance(model.coupling, float) or min(lattice.lengths) <= 2:
        return kawasaki_kernel(model, update, blueprint, route)
    numbers = equal_fronts(grouped(bond_classes(model._graph, lattice)))
    ends = model._graph.edges[numbers]  # (fronts, bonds, 2)
    around = lattice.graph._adjacency.neighbours.T[ends]
    others = around[around != ends[..., ::-1, None]].reshape(*numbers.shape, -1)
    count = others.shape[-1]
    costs = [2 * model._couplings[0] * (count - 2 * unlike) for unlike in range(count + 1)]
    cases, thresholds = cases_of([costs], model.beta, lazy=False, barker=True)
    rule = PackedIsing(thresholds, model._bonds, cases, in_pairs=False)
    stars = np.concatenate([ends, others], -1).swapaxes(1, 2).astype(U)
    return PackedExchanges(Spins.of(model, 32), whole(lattice), rule, numbers, stars)


def kawasaki_kernel(model: LatticeModel, update: Kawasaki, blueprint: Blueprint, route: Route) -> Kernel:
    graph, stages = model._graph, []
    groups = grouped(bond_classes(graph, model._geometry))
    hamiltonian = blueprint.hamiltonian or model._hamiltonian(model._examined())
    for numbers in by_degree(graph._degrees[graph.edges].max(1), groups):
        a, b = np.moveaxis(graph.edges[numbers], -1, 0)
        stages.append((numbers.astype(U), _end(graph, hamiltonian, a, b), _end(graph, hamiltonian, b, a)))
    counting = None if blueprint.hamiltonian else blueprint.measurement.tally
    return Exchanges(hamiltonian, Move(beta_of(model)), tuple(stages), counting)
