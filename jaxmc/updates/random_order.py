"""A sweep in which each chain picks its own sites, so that its spins cannot share words with those of others."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmc.rng import UPDATE, Stream, U, index_below
from jaxmc.updates.kernel import Tallies, pytree, static
from jaxmc.updates.scalar import Route, chain_by_chain, read, write
from jaxmc.updates.sites import Parts, take
from jaxmc.updates.sweeps import Sweep

CHOICE = UPDATE + 8  # the purpose of the words that choose sites; rules use those below it


@pytree
class RandomOrder(Sweep):
    route: Route = static()

    def _parallel(self, rows: Array, table: Array, stream: Stream) -> tuple[Array, Array]:
        count, chains = rows.shape
        chain = lax.iota(U, chains)

        def step(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            rows, changes = carry
            site = index_below(stream.pair(chains, number, CHOICE)[0], count)
            spins, *neighbours = jnp.unstack(take(rows, take(table, site).T, chain[None])[:, None])
            before, after = self.visit(spins, neighbours, number[None], count, stream)
            rows = rows.at[site, chain].set(after[0], mode="promise_in_bounds", wrap_negative_indices=False)
            return rows, changes + (before != after)[0].astype(U)

        result: tuple[Array, Array] = lax.fori_loop(U(0), U(count), step, (rows, jnp.zeros(chains, U)))
        return result

    def _one_chain(self, stream: Stream, chain: Array, spins: Array, table: Array) -> tuple[Array, Array]:
        """The sites and the words of the first hits are drawn beforehand, where that vectorises."""
        count, stream = len(spins), stream._replace(first=stream.first + chain)
        numbers = lax.iota(U, count)
        chosen = index_below(stream.pair(1, numbers, CHOICE)[0], count)
        drawn = self.rule.words(stream, numbers, 1)

        def visit(spin: Array, neighbours: Sequence[Array], number: Array) -> tuple[Array, Array]:
            def hit(later: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
                words = self.rule.words(stream, number + later * U(count), 1)
                return pair[1], self.rule.attempt(pair[1], neighbours, [word[0] for word in words])

            pair = spin, self.rule.attempt(spin, neighbours, [read(words, number) for words in drawn])
            return pair if self.hits == 1 else lax.fori_loop(U(1), U(self.hits), hit, pair)

        def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """It first writes what the last pass found."""
            number, spins, new, changes = carry
            spins, site = write(spins, read(chosen, number - U(1)), new), read(chosen, number)
            neighbours = [read(spins, read(table, site, U(slot))) for slot in range(1, table.shape[1])]
            before, after = visit(read(spins, site), neighbours, number)
            return number + U(1), spins, after, changes + (before != after).astype(U)

        start: Any = U(0), spins, read(spins, chosen[-1]), U(0)
        _, spins, new, changes = lax.while_loop(lambda carry: carry[0] < count, step, start)
        return write(spins, chosen[-1], new), changes

    def advance(self, state: Parts, stream: Stream) -> tuple[Parts, Tallies]:
        if self.route == "parallel":
            rows, changes = self._parallel(state[0], self.sites.stars(), stream)
        else:
            rows, changes = chain_by_chain(partial(self._one_chain, stream), state[0], self.sites.stars())
        return (rows,), {"acceptance": changes.astype(np.float32) / len(rows)}
