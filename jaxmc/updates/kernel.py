"""The contract between updates and the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jaxmc.rng import Stream

K = TypeVar("K")
Tallies = dict[str, Any]


def static() -> Any:
    """Marks a field that shapes the program. Every other field reaches it as an array."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[K]) -> type[K]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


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

    def settled(self, state: Any) -> Any:
        """Without anything that `advance` left in the state only for `tally`."""
        return state

    def select(self, chosen: Array, state: Any, other: Any) -> Any:
        """`state`, in which the `chosen` chains have their configurations from `other`."""
        own = self.unpack(state)
        return self.adopt(state, jnp.where(chosen.reshape(-1, *[1] * (own.ndim - 1)), self.unpack(other), own))

    def carried(self, state: Any) -> dict[str, Any]:
        """What a checkpoint must keep beside the configurations, with the chains last. It is called outside jit."""
        return {}

    def restored(self, state: Any, carried: Mapping[str, Any]) -> Any:
        """A freshly packed state, with what was `carried` put back."""
        return state

    @property
    def lanes(self) -> int:
        """Chains that can only be simulated together."""
        return 1

    @property
    def spin_bits(self) -> int:
        """That a lattice's spin takes in the state."""
        return 32

    @property
    def brief(self) -> bool:
        """Whether an update is a few operations on whole arrays, with no loop and no function of the user's."""
        return False

    @property
    def in_order(self) -> bool:
        """Whether an update reads the state from end to end, so that a tile need not stay in the nearest cache."""
        return False

    @property
    def fingerprint(self) -> str:
        """Of the user's functions that steer the chains."""
        return ""

    @property
    def period(self) -> int:
        return 1

    @property
    def aperiodic(self) -> tuple[str, ...]:
        """The observables that have the same mean in every phase of the period."""
        return ()

    def refuse(self, state: Any) -> None:
        """Raise `ValueError` if chains cannot begin in this state. It is called outside jit."""
        return

    def doubt(self, state: Any, chains: int) -> str:
        """What the final state of its first `chains` chains holds against the run. It is called outside jit."""
        return ""
