"""The updates that users name. They are small frozen values; `resolve` turns them into kernels."""

from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxmc.arguments import flag, nested_tuples, one_of, real_array, set_fields, whole_number

ORDERS = ("checkerboard",)
RULES = ("metropolis", "barker")


class Update:
    """Subclass this to move chains in a way of your own, written for one chain in `jax.numpy`.

    Make the subclass a frozen dataclass: its fields are then its parameters, and key the random stream.
    """

    def step(self, model: Any, key: Array, configuration: Array) -> Array | tuple[Array, dict[str, Array]]:
        """One chain's next configuration, or that and a dict of further observables such as `acceptance`.

        `key` is an ordinary JAX key, fresh for each chain and step.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define step(model, key, configuration)")


@dataclass(frozen=True)
class Hop(Update):
    """One flea, chosen at random, changes dog. The parity of n alternates, so the chain has period 2."""


@dataclass(frozen=True)
class Direct(Update):
    """Every flea chooses its dog afresh, so the samples are independent."""


@dataclass(frozen=True)
class RandomWalk(Update):
    """Metropolis with a proposal that is uniform within `half_width` of the current point, in all coordinates.

    Args:
        half_width: A number, or an array in the shape of a configuration. By default 3 sigma for `Gaussian`, and
            otherwise tuned before the warm-up and then frozen.
        rule: "metropolis" accepts with min(1, r), and "barker" with r/(1 + r).
    """

    half_width: Any = None
    rule: str = "metropolis"

    def __post_init__(self) -> None:
        one_of("rule", self.rule, RULES)
        if self.half_width is not None:
            widths = real_array("half_width", self.half_width)
            if widths.dtype.kind == "b" or (widths <= 0).any():
                raise ValueError(f"half_width must be a positive number, or an array of them, not {self.half_width!r}")
            set_fields(self, half_width=nested_tuples(widths))


@dataclass(frozen=True)
class Metropolis(Update):
    """One sweep in which every spin is offered another state.

    Args:
        order: "checkerboard": one sublattice after the other.
        hits: Attempts on each spin before moving on.
        lazy: Propose among all states, the current one included.
        rule: "metropolis" accepts with min(1, r), and "barker" with r/(1 + r).
    """

    order: str = "checkerboard"
    hits: int = 1
    lazy: bool = False
    rule: str = "metropolis"

    def __post_init__(self) -> None:
        one_of("order", self.order, ORDERS)
        one_of("rule", self.rule, RULES)
        set_fields(self, hits=whole_number("hits", self.hits, 1, 1024), lazy=flag("lazy", self.lazy))


@dataclass(frozen=True)
class HeatBath(Update):
    """One sweep in which every spin is drawn afresh, given its neighbours.

    Args:
        order: "checkerboard": one sublattice after the other.
    """

    order: str = "checkerboard"

    def __post_init__(self) -> None:
        one_of("order", self.order, ORDERS)
