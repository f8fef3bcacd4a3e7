"""Rules for one Potts spin, at a cost that does not grow with the number of colours."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.models import Potts
from jaxmc.rng import MAX_INDEX, U, index_below, threshold
from jaxmc.stats.counting import total
from jaxmc.updates.kernel import pytree, static
from jaxmc.updates.scalar import lookup, read
from jaxmc.updates.sweeps import Rule, acceptance_probability


def _partitions(n: int, largest: int) -> Iterator[tuple[int, ...]]:
    """The ways in which n neighbours can fall into groups of like colour."""
    if n == 0:
        yield ()
    for size in range(min(n, largest), 0, -1):
        yield from ((size, *rest) for rest in _partitions(n - size, size))


@pytree
class PottsHeatBath(Rule):
    """Every colour has weight 1, and each of m like neighbours adds (exp(βm) - 1)/m to the weight of its colour.

    So the new spin is a uniform colour, or a copy of one neighbour. The thresholds for that choice depend only on
    the partition of the neighbours into like groups, which the sum of the cubes of the group sizes identifies.
    """

    q: int = static()
    fresh: Any  # by that sum: the threshold for a uniform colour
    copy: Any  # by that sum and m: the share of a neighbour in a group of m

    def attempt(self, spins: Array, neighbours: Sequence[Array], words: Sequence[Array]) -> Array:
        z = len(neighbours)
        partitions = list(_partitions(z, z))
        cubes = [sum(m**3 for m in partition) for partition in partitions]
        sizes = [1 + total((a == b).astype(U) for b in neighbours if b is not a) for a in neighbours]
        key = total(size * size for size in sizes)
        choice, colour = words
        fresh = lookup(self.fresh, key, cubes)
        if key.ndim:
            having = {m: [c for c, p in zip(cubes, partitions, strict=True) if m in p] for m in range(1, z + 1)}
            by_size = [lookup(self.copy[:, m], key, keys) for m, keys in having.items()]
            shares = [lookup([fresh, *by_size], size, list(having)) for size in sizes]
        else:
            shares = [read(self.copy, key, size) for size in sizes]
        new, left = neighbours[-1], choice - fresh  # the last neighbour takes what rounding leaves over
        for neighbour, share in zip(neighbours[:-1], shares, strict=False):
            new, left = jnp.where(left < share, neighbour, new), left - share
        return jnp.where(choice < fresh, index_below(colour, self.q), new)


@pytree
class PottsMetropolis(Rule):
    q: int = static()
    thresholds: Any  # by the number of like neighbours that a move loses, from 0
    lazy: bool = static()
    barker: bool = static()

    def attempt(self, spins: Array, neighbours: Sequence[Array], words: Sequence[Array]) -> Array:
        z = len(neighbours)
        choice, colour = words
        proposal = index_below(colour, self.q if self.lazy else self.q - 1)
        if not self.lazy:
            proposal += (proposal >= spins).astype(U)
        lost = total((other == spins).astype(np.int32) - (other == proposal).astype(np.int32) for other in neighbours)
        if self.barker:  # a gain is refused as often as the same loss is accepted
            accepted = (choice < lookup(self.thresholds, abs(lost), range(z + 1))) ^ (lost < 0)
        else:
            accepted = (lost <= 0) | (choice < lookup(self.thresholds, lost, range(1, z + 1)))
        return jnp.where(accepted, proposal, spins)


def potts_heat_bath(model: Potts) -> PottsHeatBath:
    z = len(model._geometry.slots)
    fresh, copy = np.zeros(z**3 + 1), np.zeros((z**3 + 1, z + 1))
    for partition in _partitions(z, z):  # weights are relative to the largest, so that none overflows
        i = sum(m**3 for m in partition)
        base = math.exp(-model.beta * partition[0])
        excess = {m: math.exp(-model.beta * (partition[0] - m)) - base for m in partition}
        norm = model.q * base + sum(excess[m] for m in partition)
        fresh[i] = model.q * base / norm
        for m in partition:
            copy[i, m] = excess[m] / m / norm
    shares = np.floor(copy * MAX_INDEX).astype(U)  # rounded down, so that together they never wrap
    return PottsHeatBath(model.q, threshold(fresh), shares)


def potts_metropolis(model: Potts, *, lazy: bool, barker: bool) -> PottsMetropolis:
    z = len(model._geometry.slots)
    chances = [acceptance_probability(-model.beta * lost, barker) for lost in range(z + 1)]
    return PottsMetropolis(model.q, threshold(chances), lazy, barker)
