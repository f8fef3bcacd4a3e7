"""A model and a start in the one form that kernels, the engine and results read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.arguments import real_array
from jaxmc.models.past import Past
from jaxmc.stats import Estimate

PROBE = "_"  # begins the name of an observable that serves the verdict and is not reported
STARTS = ("ordered", "random", "both")


def unchanged(tallies: dict[str, Array]) -> dict[str, Array]:
    return tallies


@dataclass(frozen=True)
class Blueprint:
    """Measuring has two stages, so that the inner loop needs no float64: raw tallies, then their readout.

    The functions are pytrees. The numbers that they close over reach jit as arrays, and never recompile it.
    """

    configuration: jax.ShapeDtypeStruct  # of one chain, as users' functions see it
    start: Partial | NDArray[Any] | Past  # (stream, chains) -> configurations; or those, for one chain or all
    tally: Partial  # one configuration -> raw numbers
    readout: Partial = field(default_factory=lambda: Partial(unchanged))  # float64 tallies -> observables
    order: tuple[str, ...] = ()  # of the table's first rows
    moments: tuple[str, ...] = ()  # observables that the table leaves out
    histograms: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # name -> its tally, and its entries
    derived: Mapping[str, Callable[[Mapping[str, Any]], Any]] = field(default_factory=dict)  # of the pooled means
    odd: tuple[str, ...] = ()  # observables that a symmetry makes 0
    mirror: Partial | None = None  # that symmetry, on one configuration
    symmetric: bool = False  # whether the start has that symmetry
    light_tails: bool = True  # whether its observables are known to have no heavy tail
    alternating: bool = False  # whether even and odd chains start in different phases
    check: Callable[[Mapping[str, Estimate]], str] = lambda _: ""  # the model's own doubt about a finished run
    survey: Partial | None = None  # a tile's configurations and its kernel's rows -> tallies that were asked for
    surveyed: tuple[str, ...] = ()  # the observables made of those; they do not steer the warm-up
    bits: float = 0  # that a kernel needs for each entry of a configuration, where that is less than its type has
    move: Partial | None = None  # (configurations, stream) -> the next, where the model has a law of its own
    period: int = 1  # of that law
    settled: Callable[[], int] | None = None  # the updates from the start to equilibrium, where they are known


def given_start(start: Any, configuration: jax.ShapeDtypeStruct, allowed: range | None = None) -> NDArray[Any]:
    """A user's configuration, or one for each chain, as (1 or chains, *shape). Its entries must be `allowed`."""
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
