"""Local updates of the Potts model, at a cost that does not grow with the number of colours.

A spin takes a whole word, because XLA does not vectorise a gather of bytes.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.lattice import sublattices
from jaxmc.models import Potts
from jaxmc.rng import MAX_INDEX, Stream, U, index_below, threshold
from jaxmc.stats.counting import count_true, count_values, total
from jaxmc.updates.checkerboard import Checkerboard, Spins, acceptance_probability
from jaxmc.updates.kernel import Tallies, pytree, static


def _pick(key: Array, keys: Sequence[int], values: Sequence[Array]) -> Array:
    """values[i] where key == keys[i]. A chain of selects vectorises, and a gather does not."""
    picked = jnp.broadcast_to(values[0], key.shape)
    for candidate, value in zip(keys[1:], values[1:], strict=True):
        picked = jnp.where(key == candidate, value, picked)
    return picked


def _partitions(n: int, largest: int) -> Iterator[tuple[int, ...]]:
    """The ways in which n neighbours can fall into groups of like colour."""
    if n == 0:
        yield ()
    for size in range(min(n, largest), 0, -1):
        yield from ((size, *rest) for rest in _partitions(n - size, size))


@pytree
class PottsKernel(Checkerboard):
    q: int = static()

    def pack(self, configurations: Array) -> Spins:
        return self.split(configurations.reshape(len(configurations), -1).T.astype(U))

    def unpack(self, state: Spins) -> Array:
        return self.join(state).T.reshape(-1, *self.shape).astype(np.int16)

    def count_changes(self, before: Array, after: Array) -> Array:
        return count_true([before != after])

    def tally(self, state: Spins) -> Tallies:
        directions = range(len(self.tables[0].neighbours) // 2)
        like = count_true([a == b for a, b in self.bonds(state, directions)])
        return {"like": like, "colours": total(count_values(spins, self.q) for spins in state)}


@pytree
class PottsHeatBath(PottsKernel):
    """Every colour has weight 1, and each of m like neighbours adds (exp(βm) - 1)/m to the weight of its colour.

    So the new spin is a uniform colour, or a copy of one neighbour. The thresholds for that choice depend only on
    the partition of the neighbours into like groups, which the sum of the cubes of the group sizes identifies.
    """

    fresh: Any  # (partitions,): the threshold for a uniform colour
    copy: Any  # (partitions, m): the share of a neighbour in a group of m

    def attempt(self, spins: Array, neighbours: Sequence[Array], site: Array, stream: Stream) -> Array:
        z = len(neighbours)
        partitions = list(_partitions(z, z))
        cubes = [sum(m**3 for m in partition) for partition in partitions]
        sizes = [1 + total((a == b).astype(U) for b in neighbours if b is not a) for a in neighbours]
        key = total(size * size for size in sizes)
        shares = []
        for m in range(1, z + 1):
            having = [i for i, partition in enumerate(partitions) if m in partition]
            shares.append(_pick(key, [cubes[i] for i in having], [self.copy[i, m] for i in having]))

        choice, colour = stream.pair(spins.shape[1], site)
        fresh = _pick(key, cubes, jnp.unstack(self.fresh))
        new, left = neighbours[-1], choice - fresh  # the last neighbour takes what rounding leaves over
        for neighbour, size in zip(neighbours[:-1], sizes, strict=False):
            share = _pick(size, range(1, z + 1), shares)
            new, left = jnp.where(left < share, neighbour, new), left - share
        return jnp.where(choice < fresh, index_below(colour, self.q), new)


@pytree
class PottsMetropolis(PottsKernel):
    thresholds: Any  # by the number of like neighbours that a move loses, from 0
    lazy: bool = static()
    barker: bool = static()

    def attempt(self, spins: Array, neighbours: Sequence[Array], site: Array, stream: Stream) -> Array:
        z = len(neighbours)
        choice, colour = stream.pair(spins.shape[1], site)
        proposal = index_below(colour, self.q if self.lazy else self.q - 1)
        if not self.lazy:
            proposal += (proposal >= spins).astype(U)
        lost = total((other == spins).astype(np.int32) - (other == proposal).astype(np.int32) for other in neighbours)
        limits = jnp.unstack(self.thresholds)
        if self.barker:  # a gain is refused as often as the same loss is accepted
            accepted = (choice < _pick(abs(lost), range(z + 1), limits)) ^ (lost < 0)
        else:
            accepted = (lost <= 0) | (choice < _pick(lost, range(1, z + 1), limits[1:]))
        return jnp.where(accepted, proposal, spins)


def potts_heat_bath(model: Potts) -> PottsHeatBath:
    lattice, z = model._geometry, 2 * len(model._geometry.directions)
    partitions = list(_partitions(z, z))
    fresh, copy = np.zeros(len(partitions)), np.zeros((len(partitions), z + 1))
    for i, partition in enumerate(partitions):  # weights are relative to the largest, so that none overflows
        base = math.exp(-model.beta * partition[0])
        excess = {m: math.exp(-model.beta * (partition[0] - m)) - base for m in partition}
        norm = model.q * base + sum(excess[m] for m in partition)
        fresh[i] = model.q * base / norm
        for m in partition:
            copy[i, m] = excess[m] / m / norm
    shares = np.floor(copy * MAX_INDEX).astype(U)  # rounded down, so that together they never wrap
    return PottsHeatBath(sublattices(lattice), lattice.shape, 1, model.q, threshold(fresh), shares)


def potts_metropolis(model: Potts, *, hits: int, lazy: bool, barker: bool) -> PottsMetropolis:
    lattice, z = model._geometry, 2 * len(model._geometry.directions)
    chances = [acceptance_probability(-model.beta * lost, barker) for lost in range(z + 1)]
    return PottsMetropolis(sublattices(lattice), lattice.shape, hits, model.q, threshold(chances), lazy, barker)
