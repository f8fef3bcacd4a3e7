"""Local updates of the Ising model, on words that hold one spin from each of 32 chains. A set bit is a spin down.

A spin's chance to flip depends on its case: how many of its neighbours in each group of bonds are unlike it and,
in a field, on the spin itself. The kernel works out a mask of chains for each case, and compares each chain's
random number with the threshold of its case.
"""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.arguments import rounded
from jaxmc.lattice import sublattices
from jaxmc.models import Ising
from jaxmc.models.ising import Bonds
from jaxmc.rng import Stream, threshold
from jaxmc.stats.counting import count_bits
from jaxmc.updates import bits
from jaxmc.updates.checkerboard import Checkerboard, Spins, acceptance_probability
from jaxmc.updates.kernel import Tallies, pytree, static


class Case(NamedTuple):
    counts: tuple[int, ...]  # unlike neighbours in each group; then, in a field, 1 if the spin is down
    slot: int | None  # of its threshold; None is a threshold of 0
    inverted: bool  # whether the threshold is the chance to stay, which keeps a chance near 1 exact


@pytree
class PackedIsing(Checkerboard):
    thresholds: Any
    geometry: Bonds = static()
    cases: tuple[Case, ...] = static()
    lanes: ClassVar[int] = 32

    def pack(self, configurations: Array) -> Spins:
        return self.split(bits.pack_bits(configurations.reshape(len(configurations), -1).T < 0))

    def unpack(self, state: Spins) -> Array:
        down = bits.unpack_bits(self.join(state))
        return (1 - 2 * down.astype(np.int8)).T.reshape(-1, *self.shape)

    def attempt(self, spins: Array, neighbours: Sequence[Array], site: Array, stream: Stream) -> Array:
        back = len(neighbours) // 2
        unlike = [[spins ^ neighbours[d + b] for d in group for b in (0, back)] for group in self.geometry.groups]
        choices = [*map(bits.exactly, unlike), [~spins, spins]]
        everyone = jnp.full_like(spins, bits.ALL)

        def chains_in(cases: Sequence[Case]) -> Array:
            masks = [[choice[k] for choice, k in zip(choices, case.counts, strict=False)] for case in cases]
            return bits.union([~everyone, *(reduce(lax.bitwise_and, each, everyone) for each in masks)])

        flips = chains_in([case for case in self.cases if case.inverted])
        masks = [chains_in([case for case in self.cases if case.slot == i]) for i in range(len(self.thresholds))]
        return spins ^ flips ^ bits.below(bits.random_words(stream, site, spins.shape[1]), masks, self.thresholds)

    def count_changes(self, before: Array, after: Array) -> Array:
        return count_bits([before ^ after])

    def tally(self, state: Spins) -> Tallies:
        unlike = [count_bits([a ^ b for a, b in self.bonds(state, group)]) for group in self.geometry.groups]
        tallies = {"unlike": unlike, "down": count_bits(state)}
        if self.geometry.staggered:
            down = jnp.broadcast_to(self.geometry.pattern() < 0, self.shape).reshape(-1, 1)
            pattern = self.split(jnp.where(down, bits.ALL, ~bits.ALL))
            tallies["against"] = count_bits([spins ^ p for spins, p in zip(state, pattern, strict=True)])
        return tallies


def packed_ising(model: Ising, *, hits: int = 1, lazy: bool = False, barker: bool = False) -> PackedIsing:
    """With two states the heat bath is Barker's rule. Cases with the same cost in energy share a threshold."""
    bonds = model._bonds
    options = [
        [2 * coupling * (2 * len(group) - 2 * unlike) for unlike in range(2 * len(group) + 1)]
        for coupling, group in zip(model._strengths, bonds.groups, strict=True)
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
    return PackedIsing(sublattices(bonds.lattice), bonds.lattice.shape, hits, threshold(chances), bonds, tuple(cases))
