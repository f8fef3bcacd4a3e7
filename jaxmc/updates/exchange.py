"""Replica exchange. Chain c of every temperature belongs to ladder c, and no two ladders ever meet.

After each update, neighbouring rungs exchange their configurations with probability min(1, exp(Δβ ΔE)), where E is
the total energy. Even and odd pairs take turns, so a replica that is not refused keeps its direction.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.rng import EXCHANGE, Stream, U, uniform
from jaxmc.stats.counting import total
from jaxmc.updates.kernel import Kernel, Tallies, pytree
from jaxmc.updates.stack import Stack

RATE = "exchange_rate"
COOLING, HEATING = 1, 2  # a replica has been hottest, or has since been coldest; until then its label is 0
TRAIL = np.int32  # each rung keeps (2, chains) of these: its replicas' labels, and the round trips that ended there


class Replicas(NamedTuple):
    state: Any  # the stack's
    trails: Array  # (2, rungs, ladders)
    tallies: Tallies | None  # of that state, once an update has been made


@pytree
class Ladders(Kernel):
    """The rungs go from the hottest to the coldest."""

    stack: Stack
    energy_terms: Partial
    gaps: Any  # (rungs, 1): the β of the next rung less this one's; 0 for the last

    def joined(self, states: Sequence[Any], trails: Sequence[Any]) -> Replicas:
        joined: Any = np.stack(trails, 1)
        return Replicas(self.stack.joined(states), joined, None)

    def pack(self, configurations: Array) -> Any:
        return self.stack.pack(configurations)

    def unpack(self, state: Replicas) -> Array:
        return self.stack.unpack(state.state)

    def rows(self, state: Replicas) -> Array | None:
        return self.stack.rows(state.state)

    def tally(self, state: Replicas) -> Tallies:
        return self.stack.tally(state.state) if state.tallies is None else state.tallies

    def settled(self, state: Replicas) -> Replicas:
        return state._replace(tallies=None)

    def _chances(self, tallies: Tallies) -> Array:
        """(rungs, ladders), of an exchange with the next rung. Counts are subtracted as integers, to lose no digit."""
        terms = [
            (factor, count.astype(U).reshape(self.stack.depth, -1)) for factor, count in self.energy_terms(tallies)
        ]
        rises = [lax.bitcast_convert_type(jnp.roll(count, -1, 0) - count, np.int32) for _, count in terms]
        energy = total(factor * rise.astype(np.float32) for (factor, _), rise in zip(terms, rises, strict=True))
        return jnp.exp(jnp.minimum(jnp.where(energy == 0, 0, self.gaps * energy), 0))

    def advance(self, state: Replicas, stream: Stream) -> tuple[Replicas, Tallies]:
        stack, (_, rungs, ladders) = self.stack, state.trails.shape
        moved, reported = stack.advance(state.state, stream)
        tallies, streams, rung = stack.tally(moved), stack.each(stream), lax.broadcasted_iota(U, (rungs, 1), 0)
        chances, last = self._chances(tallies), rung == rungs - 1
        words = jax.vmap(lambda own: own.pair(ladders, 0, EXCHANGE)[0])(streams)
        up = ((rung ^ streams.low[:, None]) & U(1) == 0) & ~last & (uniform(words, np.float32) <= chances)
        down = jnp.roll(up, 1, 0)

        def exchanged(values: Array) -> Array:
            own = values.reshape(*values.shape[:-1], rungs, ladders)
            colder, hotter = jnp.roll(own, -1, -2), jnp.roll(own, 1, -2)
            masks = (jnp.broadcast_to(mask, own.shape) for mask in (up, down))
            return jnp.where(next(masks), colder, jnp.where(next(masks), hotter, own)).reshape(values.shape)

        cooled = stack.select(up.ravel(), moved, stack.rolled(moved, -1))
        moved = stack.select(down.ravel(), cooled, stack.rolled(moved, 1))
        labels = exchanged(state.trails[0].ravel()).reshape(rungs, ladders)
        trips = state.trails[1] + ((rung == 0) & (labels == HEATING)).astype(TRAIL)
        labels = jnp.where(rung == 0, COOLING, jnp.where(last & (labels == COOLING), HEATING, labels))
        rates = jnp.where(last, jnp.roll(chances, 1, 0), chances).ravel()
        return Replicas(moved, jnp.stack([labels, trips]), jax.tree.map(exchanged, tallies)), reported | {RATE: rates}
