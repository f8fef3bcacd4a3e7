"""A model and a start in the one form that kernels, the engine and results read.

The functions in it are pytrees. The numbers that they close over reach jit as arrays, and never recompile it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.arguments import real_array
from jaxmc.models.coordinates import Coordinates
from jaxmc.stats.estimate import Estimate

PROBE = "_"  # begins the name of an observable that serves the verdict and is not reported
GAP = f"{PROBE}gap_in_"  # begins the name of a difference between the two replicas of a disordered sample
IDENTITY = f"{PROBE}identity_of_"  # begins the name of an observable whose mean is exactly 0 in equilibrium
STARTS = ("ordered", "random", "both")
Together = Callable[[Iterable[Callable[[], Any]]], list[Any]]  # runs these calls side by side, and returns their values
Check = Callable[[Mapping[str, Estimate]], str]  # a model's own objection to the estimates of a run, or ""


@runtime_checkable
class HostSampler(Protocol):
    """Draws first configurations under the host's control, for a method whose length is not known beforehand."""

    def sample(self, key: NDArray[np.uint32], chains: int, together: Together) -> NDArray[Any]:
        """Return (chains, *shape) configurations."""


@dataclass(frozen=True)
class Start:
    """How the chains begin, and what the verdict may conclude from that."""

    source: Partial | NDArray[Any] | HostSampler  # (stream, chains) -> configurations; or those, for one chain or all
    symmetric: bool = False  # whether it has the model's symmetry
    alternating: bool = False  # whether even and odd chains begin in different ways
    rivals: str = ""  # the advice for when even and odd chains disagree, if their starts guard against slow moves
    trapping: bool = False  # whether chains may keep a phase for ever, of which nothing tells but other chains
    contested: bool = False  # whether, besides, more than one phase is likely to have weight
    mixing_time: Callable[[], int] | None = None  # gives the updates from here to equilibrium, where they are known


def unchanged(tallies: dict[str, Array]) -> dict[str, Array]:
    return tallies


@dataclass(frozen=True)
class Measurement:
    """What is measured, in two stages so that the inner loop needs no float64: raw tallies, then their readout."""

    tally: Partial  # one configuration -> raw numbers
    readout: Partial = field(default_factory=lambda: Partial(unchanged))  # float64 tallies -> observables
    histograms: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # name -> its tally, and its entries
    survey: Partial | None = None  # a tile's configurations and its kernel's rows -> tallies that were asked for
    surveyed: tuple[str, ...] = ()  # the observables made of those; they do not steer the warm-up
    light_tails: bool = True  # whether the observables are known to have no heavy tail


@dataclass(frozen=True)
class Outline:
    """How a result presents the observables."""

    order: Sequence[str] = ()  # of the table's first rows
    moments: Sequence[str] = ()  # observables that the table leaves out
    derived: Mapping[str, Callable[[Mapping[str, Any]], Any]] = field(default_factory=dict)  # of the pooled means
    coordinates: Coordinates | None = None  # turns configurations into a density's named or bounded variables


@dataclass(frozen=True)
class Symmetry:
    """A symmetry of the weight, which the verdict holds the chains to."""

    odd: tuple[str, ...] = ()  # observables that it makes 0
    mirror: Partial | None = None  # applies it to one configuration


@dataclass(frozen=True)
class Dynamics:
    """The law of a model that moves by itself."""

    move: Partial  # (configurations, stream) -> the next
    period: int = 1


def applied(function: Any, *arguments: Any) -> Any:
    """Call a function. As `Partial(applied, function)` it keeps the function's own arrays among the leaves."""
    return function(*arguments)


@dataclass(frozen=True)
class Quenched:
    """What a disordered model adds. The rest of its blueprint, bar the outline, describes one replica."""

    lottery: Any  # draws the samples
    readout: Partial  # (the readout of one replica, the tallies of a pair) -> observables


@dataclass(frozen=True)
class Blueprint:
    configuration: jax.ShapeDtypeStruct  # of one chain or replica, as users' functions see it
    start: Start
    measurement: Measurement
    outline: Outline = field(default_factory=Outline)
    symmetry: Symmetry = Symmetry()
    dynamics: Dynamics | None = None
    check: Check = lambda _: ""
    bits: float = 0  # the bits that a kernel needs for each entry of a configuration, if fewer than its type has
    hamiltonian: Any = None  # of a lattice model whose tallies come from its energies
    unguarded: "Blueprint | None" = None  # without the guards of `lattice/starts.py`, which older checkpoints lack
    quenched: Quenched | None = None

    @property
    def replicas(self) -> int:
        """The configurations in a chain."""
        return 2 if self.quenched else 1

    @property
    def chain_shape(self) -> tuple[int, ...]:
        """The shape of all that a chain holds."""
        return (2, *self.configuration.shape) if self.quenched else self.configuration.shape

    @property
    def readout(self) -> Partial:
        """From the float64 tallies of a chain to its observables."""
        one = self.measurement.readout
        return Partial(applied, self.quenched.readout, one) if self.quenched else one


def given_start(start: Any, configuration: jax.ShapeDtypeStruct, allowed: range | None = None) -> NDArray[Any]:
    """Check a user's configuration, or one for each chain, and return it as (1 or chains, *shape)."""
    if isinstance(start, str):
        raise ValueError(f"start cannot be {start!r}: this model takes a configuration of shape {configuration.shape}")
    array = real_array("start", start)
    if array.shape == configuration.shape:
        array = array[None]
    if array.shape[1:] != configuration.shape:
        raise ValueError(
            f"start must have the shape {configuration.shape}, or that with the chains in front, not {array.shape}"
        )
    if allowed is not None and not np.isin(array, allowed).all():
        values = " and ".join(map(str, allowed)) if len(allowed) == 2 else f"{allowed[0]} to {allowed[-1]}"
        raise ValueError(f"start may hold only the whole numbers {values}")
    with np.errstate(all="ignore"):
        converted = array.astype(configuration.dtype)
    if not (np.isfinite(converted) if converted.dtype.kind == "f" else converted == array).all():
        raise ValueError(f"start holds values that the model's type, {converted.dtype}, cannot")
    return converted


def is_like(output: Any, wanted: jax.ShapeDtypeStruct) -> bool:
    """Whether the traced output of a function has the shape and the kind of number of a configuration."""
    if getattr(output, "shape", None) != wanted.shape:
        return False
    return bool(output.dtype.kind.replace("u", "i") == wanted.dtype.kind.replace("u", "i"))


def check_configuration(name: str, output: Any, wanted: jax.ShapeDtypeStruct) -> None:
    """Refuse a user's function whose traced `output` is no configuration."""
    if not is_like(output, wanted):
        returned = f"{output.dtype} of shape {output.shape}" if hasattr(output, "shape") else type(output).__name__
        raise TypeError(
            f"{name} must return a configuration like the one it is given, {wanted.dtype} of shape {wanted.shape}, "
            f"not {returned}"
        )
