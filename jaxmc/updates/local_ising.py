"""The rule for one Ising spin, on packed words or on plain ones.

A spin's chance to flip depends on its case: how many of its neighbours in each group of bonds are unlike it and,
in a field, on the spin itself. Each chain's random number is compared with the threshold of its case.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmc.arguments import rounded
from jaxmc.models import Ising
from jaxmc.models.ising import Bonds
from jaxmc.rng import Stream, U, threshold
from jaxmc.stats.counting import total
from jaxmc.updates import bits
from jaxmc.updates.bits import Case
from jaxmc.updates.kernel import pytree, static
from jaxmc.updates.sweeps import Rule, acceptance_probability


@pytree
class IsingRule(Rule):
    thresholds: Any
    bonds: Bonds = static()
    cases: tuple[Case, ...] = static()  # they count unlike neighbours by group; then, in a field, 1 for a spin down

    def unlike(self, spins: Array, neighbours: Sequence[Array]) -> list[list[Array]]:
        around = list(zip(self.bonds.lattice.slots, neighbours, strict=True))
        return [[spins ^ other for direction, other in around if direction in group] for group in self.bonds.groups]


@pytree
class PackedIsing(IsingRule):
    def words(self, stream: Stream, site: Array, columns: int) -> list[Array]:
        return bits.random_words(stream, site, columns)

    def attempt(self, spins: Array, neighbours: Sequence[Array], words: Sequence[Array]) -> Array:
        counts = [*map(bits.exactly, self.unlike(spins, neighbours)), [~spins, spins]]
        return spins ^ bits.decided(words, counts, self.cases, self.thresholds)


@pytree
class PlainIsing(IsingRule):
    """Its words hold a bit for each case, which says whether to flip. That leaves little to do for a scalar loop."""

    def words(self, stream: Stream, site: Array, columns: int) -> list[Array]:
        word = stream.pair(columns, site)[0]
        below = {None: jnp.zeros_like(word)} | {i: (word < t).astype(U) for i, t in enumerate(self.thresholds)}
        flips = [(below[case.slot] ^ U(case.inverted)) << U(i % 32) for i, case in enumerate(self.cases)]
        return [bits.union(flips[first : first + 32]) for first in range(0, len(flips), 32)]

    def attempt(self, spins: Array, neighbours: Sequence[Array], words: Sequence[Array]) -> Array:
        case = jnp.zeros_like(spins)
        for group in [*self.unlike(spins, neighbours), [spins]][: len(self.cases[0].counts)]:
            case = case * U(len(group) + 1) + total(group)
        flips = bits.union(word >> (case - U(32 * i)) for i, word in enumerate(words))  # a shift past 31 gives 0
        return spins ^ (flips & U(1))


def ising_rule(model: Ising, *, packed: bool, lazy: bool, barker: bool) -> Rule:
    """With two states the heat bath is Barker's rule. Cases with the same cost in energy share a threshold."""
    bonds = model._bonds
    sizes = [sum(direction in group for direction in bonds.lattice.slots) for group in bonds.groups]
    options = [
        [2 * coupling * (size - 2 * unlike) for unlike in range(size + 1)]
        for coupling, size in zip(model._strengths, sizes, strict=True)
    ] + ([[2 * model.field, -2 * model.field]] if model.field else [])
    slots: dict[float, int] = {}
    cases = []
    for counts in itertools.product(*(range(len(option)) for option in options)):
        cost = rounded(sum(option[k] for option, k in zip(options, counts, strict=True)))
        inverted = not lazy and (cost < 0 if barker else cost <= 0)
        if inverted and not barker:
            cases.append(Case(counts, None, True))
        else:
            cost = -cost if inverted else cost if barker else max(cost, 0)
            cases.append(Case(counts, slots.setdefault(cost, len(slots)), inverted))
    chances = [acceptance_probability(-model.beta * cost, barker) / (2 if lazy else 1) for cost in slots]
    return (PackedIsing if packed else PlainIsing)(threshold(chances), bonds, tuple(cases))
