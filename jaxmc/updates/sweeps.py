"""The fixed orders in which a sweep visits the sites. Each serves any rule for one spin, on any lattice."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxmc.lattice import Lattice
from jaxmc.rng import Stream, U
from jaxmc.updates.kernel import Tallies, pytree, static
from jaxmc.updates.sites import Parts, take
from jaxmc.updates.spins import SpinKernel

COUNTED_SITES = 64  # all sites are alike in equilibrium, so the acceptance is counted on this many only
STEP_COST = 16  # of one pass of a compiled loop, in updates of a site


def acceptance_probability(log_ratio: Any, barker: bool) -> Any:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-log_ratio)) if barker else np.exp(np.minimum(log_ratio, 0))


def counted_sites(sites: int) -> int:
    """A power of two, which divides exactly."""
    return min(1 << (sites.bit_length() - 1), COUNTED_SITES)


class Rule(ABC):
    def words(self, stream: Stream, site: Array, columns: int) -> list[Array]:
        """The random words of one attempt. `site` broadcasts against the columns of the spins."""
        return stream.pair(columns, site)[:1]

    @abstractmethod
    def attempt(self, spins: Array, neighbours: Sequence[Array], words: Sequence[Array]) -> Array:
        """One attempt on spins that share no bond."""


@pytree
class Sweep(SpinKernel):
    rule: Rule
    hits: int = static()

    def visit(
        self, spins: Array, neighbours: Sequence[Array], site: Array, stride: int, stream: Stream
    ) -> tuple[Array, Array]:
        """The spins before and after their last hit. The random words of two hits lie `stride` sites apart."""

        def hit(number: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
            address = site + jnp.asarray(number).astype(U) * U(stride)
            words = self.rule.words(stream, address[:, None], spins.shape[1])
            return pair[1], self.rule.attempt(pair[1], neighbours, words)

        pair: tuple[Array, Array] = (
            hit(0, (spins, spins)) if self.hits == 1 else lax.fori_loop(0, self.hits, hit, (spins, spins))
        )
        return pair

    def acceptance(self, before: Array, after: Array) -> Tallies:
        counted = counted_sites(len(before))
        return {"acceptance": self.spins.differing([(before[:counted], after[:counted])]).astype(np.float32) / counted}


@pytree
class Checkerboard(Sweep):
    @property
    def in_order(self) -> bool:
        return True

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        swept, offset = list(state), 0
        for colour, spins in enumerate(state):
            if colour == len(state) - 1:  # with the counted sites copied beforehand, the rest is updated in place
                spins, counted = lax.optimization_barrier((spins, spins[:COUNTED_SITES]))
            site, around = lax.iota(U, len(spins)) + U(offset), self.sites.neighbours(swept, colour)
            before, swept[colour] = self.visit(spins, around, site, len(spins), stream)
            offset += self.hits * len(spins)
        return tuple(swept), self.acceptance(counted if self.hits == 1 else before, swept[-1])


@lru_cache(maxsize=8)
def wavefronts(lattice: Lattice) -> NDArray[np.uint32]:
    """(steps, width): the sites in groups, such that updating each group at once is the same as going one by one.

    A site has to wait only for its earlier neighbours, so on the square lattice each diagonal is one front. Fronts
    are cut to one width, and a short piece repeats its last site, which then gets the same new spin twice.
    """
    levels = [0] * lattice.sites
    for site, neighbours in enumerate(lattice.neighbours()[0].T.tolist()):
        levels[site] = 1 + max(levels[other] for other in neighbours)  # later sites still have level 0
    sizes = np.bincount(levels)[1:]
    width = min(np.unique(sizes).tolist(), key=lambda width: (-(-sizes // width)).sum() * (width + STEP_COST))
    fronts = np.split(np.argsort(levels, kind="stable"), np.cumsum(sizes)[:-1])
    padded = [np.append(front, front[[-1] * (-len(front) % width)]) for front in fronts]
    return np.concatenate(padded).reshape(-1, width).astype(U)


@pytree
class Sequential(Sweep):
    fronts: Any

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        def step(rows: Array, front: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            sites, around = front
            spins, *neighbours = jnp.unstack(take(rows, around))
            before, after = self.visit(spins, neighbours, sites, len(rows), stream)
            rows = rows.at[sites].set(after, mode="promise_in_bounds", wrap_negative_indices=False)
            return rows, (before[0], after[0])

        around = take(self.sites.stars(), self.fronts)
        rows, first = lax.scan(step, state[0], (self.fronts, around.swapaxes(1, 2)))
        return (rows,), self.acceptance(*first)
