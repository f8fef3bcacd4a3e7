"""The kernel of a model that moves by a law of its own. The state is the plain configurations."""

from jax import Array
from jax.tree_util import Partial

from jaxmc.rng import Stream
from jaxmc.updates.adapter import PlainKernel
from jaxmc.updates.kernel import Tallies, pytree, static


@pytree
class StepKernel(PlainKernel):
    move: Partial
    phases: int = static()

    def advance(self, state: Array, stream: Stream) -> tuple[Array, Tallies]:
        return self.move(state, stream).astype(state.dtype), {}

    @property
    def period(self) -> int:
        return self.phases
