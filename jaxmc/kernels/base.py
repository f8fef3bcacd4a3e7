"""The contract between updates and the engine."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmc.compiling import on_cpu
from jaxmc.kernels.troubles import Counts
from jaxmc.rng import Stream

Tallies = dict[str, Any]
# All routes give the same chains. "faster" is the scalar one, unless an update knows better.
Route = Literal["scalar", "parallel", "faster"]


def route_for(chains: int) -> Route:
    """Choose the route for so many chains. On a CPU, data-parallel work pays only if they fill a word."""
    if not on_cpu():
        return "parallel"
    return "faster" if chains >= 32 else "scalar"


def shape_of(tree: Any) -> Hashable:
    """A value that is equal for two pytrees if one compilation serves both."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


class Kernel(ABC):
    """Pure functions on a tile of chains. A kernel is a pytree, and is passed to jit as an argument.

    The state is the kernel's own business. Configurations have the chains first; tallies have them last.
    """

    @abstractmethod
    def pack(self, configurations: Array) -> Any:
        """The state of these chains."""

    @abstractmethod
    def unpack(self, state: Any) -> Array:
        """The plain configurations, perhaps in a narrower type."""

    @abstractmethod
    def advance(self, state: Any, stream: Stream) -> tuple[Any, Tallies]:
        """Make one update. Return the new state, and the update's own observables such as `acceptance`."""

    @abstractmethod
    def tally(self, state: Any) -> Tallies:
        """What the model's `tally` gives for each chain."""

    def rows(self, state: Any) -> Array | None:
        """A lattice's colours as words (sites, chains), or an Ising model's as bits, if it has them so."""
        return None

    def adopt(self, state: Any, configurations: Array) -> Any:
        """The state of these chains once another kernel has moved them."""
        return self.pack(configurations)

    def between_steps(self, state: Any) -> Any:
        """The state without anything that `advance` left in it only for `tally`."""
        return state

    def select(self, chosen: Array, state: Any, other: Any) -> Any:
        """`state`, in which the `chosen` chains have their configurations from `other`."""
        own = self.unpack(state)
        return self.adopt(state, jnp.where(chosen.reshape(-1, *[1] * (own.ndim - 1)), self.unpack(other), own))

    def gathered(self, state: Any, sources: Array) -> Any:
        """The state in which each chain has the configuration of the one that `sources` names."""
        return self.adopt(state, self.unpack(state)[sources])

    def carried(self, state: Any) -> dict[str, Any]:
        """What a checkpoint must keep beside the configurations, with the chains last. It is called outside jit."""
        return {}

    def restored(self, state: Any, carried: Mapping[str, Any]) -> Any:
        """A freshly packed state, with what was `carried` put back."""
        return state

    def counts(self, state: Any) -> list[Counts]:
        """The stalls and failed trajectories of each part that counts them. It is called outside jit."""
        return []

    def cleared(self, state: Any) -> Any:
        """The state with its counts of stalls and failed trajectories back at 0. It is called outside jit."""
        return state

    def pairwise(self) -> "Kernel":
        """Return the kernel on random numbers that are independent only in pairs of chains, if that is faster."""
        return self

    def to_the_power(self, power: float) -> "Kernel":
        """Return the kernel for this power of its density, with steps as much longer as a Gaussian gets wider."""
        raise ValueError(
            "tempering needs an update that can follow a power of the density: "
            "use RandomWalk, Hastings, Langevin or HMC, or a Cycle or a Mixture of them"
        )

    def round_trips(self, state: Any) -> Any:
        """Each chain's trips through a ladder of its own, or None if it has none. It is called outside jit."""
        return None

    def own_words(self, stream: Stream, chains: int, purpose: int) -> Array:
        """A random word for each chain, from the stream that `advance` takes."""
        return stream.pair(chains, 0, purpose)[0]

    @property
    def group(self) -> int:
        """The number of chains that share their draws. A tile may cut only one such group."""
        return 1

    @property
    def lanes(self) -> int:
        """The number of chains that share a word, and so can only be simulated together."""
        return 1

    @property
    def together(self) -> int:
        """The number of neighbouring chains that act on each other, and so must lie in one tile."""
        return 1

    @property
    def spin_bits(self) -> int:
        """The number of bits that one spin of a lattice takes in the state."""
        return 32

    @property
    def brief(self) -> bool:
        """Whether an update is a few operations on whole arrays, with no loop and no function of the user's."""
        return False

    @property
    def shares_words(self) -> bool:
        """Whether each word of its state can have a temperature and a stream of its own."""
        return False

    @property
    def in_order(self) -> bool:
        """Whether an update reads the state from end to end, so that a tile need not stay in the nearest cache."""
        return False

    @property
    def fingerprint(self) -> str:
        """The fingerprint of the user's functions that steer the chains."""
        return ""

    @property
    def period(self) -> int:
        """The number of updates after which a chain can be back where it was, if that is always a multiple."""
        return 1

    @property
    def aperiodic(self) -> tuple[str, ...]:
        """The observables that have the same mean in every phase of the period."""
        return ()

    def refuse(self, state: Any) -> None:
        """Raise `ValueError` if chains cannot begin in this state. It is called outside jit."""
        return

    def doubt(self, state: Any, chains: int) -> str:
        """Why the final state of the first `chains` chains discredits the run, if it does. It is called outside jit."""
        return ""
