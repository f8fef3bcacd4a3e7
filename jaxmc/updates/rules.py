"""The updates that users name. They are small frozen values; `resolve` turns them into kernels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from jax import Array

from jaxmc.arguments import flag, function, function_name, one_of, positive_numbers, set_fields, whole_number

ORDERS = ("checkerboard", "sequential", "random")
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
class Step(Update):
    """One step by the model's own law: that of a `MarkovChain`, a process or `MolecularDynamics`."""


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
            set_fields(self, half_width=positive_numbers("half_width", self.half_width))


@dataclass(frozen=True)
class Metropolis(Update):
    """One sweep of N visits, in each of which a spin is offered another state.

    Args:
        order: "checkerboard" (one sublattice after the other), "sequential" (row by row) or "random" (each chain
            picks its own sites).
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
    """One sweep of N visits, in each of which a spin is drawn afresh, given its neighbours.

    Args:
        order: "checkerboard", "sequential" or "random", as for `Metropolis`.
    """

    order: str = "checkerboard"

    def __post_init__(self) -> None:
        one_of("order", self.order, ORDERS)


@dataclass(frozen=True)
class SwendsenWang(Update):
    """The whole lattice is cut into clusters, and each gets a random state."""


@dataclass(frozen=True)
class Wolff(Update):
    """Clusters are grown from random sites, one after the other, and each changes its state.

    Args:
        clusters: How many in one update. By default as many as flip about N spins, chosen before the warm-up.
    """

    clusters: int | None = None

    def __post_init__(self) -> None:
        if self.clusters is not None:
            set_fields(self, clusters=whole_number("clusters", self.clusters, 1, 2**31))


@dataclass(frozen=True, repr=False)
class Hastings(Update):
    """Metropolis-Hastings with a proposal of your own. Both functions are for one chain, in `jax.numpy`.

    Args:
        propose: `propose(key, x)` draws the proposal y.
        log_ratio: `log_ratio(x, y)` is ln q(y → x) - ln q(x → y). None says that the proposal is symmetric.
    """

    propose: Callable[[Array, Array], Array]
    log_ratio: Callable[[Array, Array], Array] | None

    def __post_init__(self) -> None:
        function("propose", self.propose)
        if self.log_ratio is not None:
            function("log_ratio", self.log_ratio)

    def __repr__(self) -> str:
        return f"Hastings({function_name(self.propose)}, {self.log_ratio and function_name(self.log_ratio)})"


@dataclass(frozen=True, init=False, repr=False)
class Gibbs(Update):
    """Draws from conditional distributions, one after the other.

    Args:
        conditionals: Functions `f(key, x)` of one chain. The one at place i returns the new `x[i]`, or else the
            whole configuration with some part of it drawn afresh.
    """

    _conditionals: tuple[Callable[[Array, Array], Array], ...]

    def __init__(self, *conditionals: Callable[[Array, Array], Array]) -> None:
        if not conditionals:
            raise ValueError("conditionals must hold at least one function")
        set_fields(self, _conditionals=tuple(function(f"conditionals[{i}]", f) for i, f in enumerate(conditionals)))

    def __repr__(self) -> str:
        return f"Gibbs({', '.join(map(function_name, self._conditionals))})"


@dataclass(frozen=True)
class Langevin(Update):
    """The step x' = x + ε ∇ln p + √(2ε) ξ, with a standard normal ξ.

    Args:
        step_size: ε, as a number or an array in the shape of a configuration.
        adjusted: Whether Metropolis-Hastings accepts or rejects the step. Without that the result is biased.
    """

    step_size: Any
    adjusted: bool = True

    def __post_init__(self) -> None:
        size = positive_numbers("step_size", self.step_size)
        set_fields(self, step_size=size, adjusted=flag("adjusted", self.adjusted))


@dataclass(frozen=True)
class HMC(Update):
    """Hybrid Monte Carlo: fresh momenta of unit mass, and then a trajectory by leapfrog.

    Args:
        step_size: The time of one leap, as a number or an array in the shape of a configuration.
        leaps: How many make the trajectory.
        adjusted: Whether Metropolis accepts or rejects its end. Without that the result is biased.
    """

    step_size: Any
    leaps: int
    adjusted: bool = True

    def __post_init__(self) -> None:
        size, leaps = positive_numbers("step_size", self.step_size), whole_number("leaps", self.leaps, 1, 2**20)
        set_fields(self, step_size=size, leaps=leaps, adjusted=flag("adjusted", self.adjusted))


def _parts(updates: tuple[Any, ...]) -> tuple[Update, ...]:
    if not updates:
        raise ValueError("updates must hold at least one update")
    for update in updates:
        if not isinstance(update, Update):
            raise TypeError(f"updates must be given one by one, each an update such as HeatBath(), not {update!r}")
    return updates


@dataclass(frozen=True, init=False, repr=False)
class Cycle(Update):
    """These updates, one after the other, as one update."""

    updates: tuple[Update, ...]

    def __init__(self, *updates: Update) -> None:
        set_fields(self, updates=_parts(updates))

    def __repr__(self) -> str:
        return f"Cycle({', '.join(map(repr, self.updates))})"


@dataclass(frozen=True, init=False, repr=False)
class Mixture(Update):
    """One of these updates, which each chain picks afresh at each step.

    Args:
        updates: What to pick from.
        weights: A positive number for each, in proportion to its chance. By default they are equal.
    """

    updates: tuple[Update, ...]
    weights: tuple[float, ...]

    def __init__(self, *updates: Update, weights: Iterable[float] | None = None) -> None:
        set_fields(self, updates=_parts(updates))
        given = positive_numbers("weights", [1] * len(updates) if weights is None else weights)
        if not isinstance(given, tuple) or len(given) != len(updates) or isinstance(given[0], tuple):
            raise ValueError(f"weights must be one number for each of the {len(updates)} updates, not {weights!r}")
        set_fields(self, weights=given)

    def __repr__(self) -> str:
        return f"Mixture({', '.join(map(repr, self.updates))}, weights={self.weights})"
