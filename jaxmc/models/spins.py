"""What the Ising and Potts models share: their size and temperature, their starts and their fluctuations."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.arguments import real_number, rounded, set_fields
from jaxmc.lattice import Lattice
from jaxmc.models.base import Model
from jaxmc.rng import START, Stream, index_below
from jaxmc.tracing import Static

# How a chain begins. Non-negative codes are the ordered state in that colour.
RANDOM, ANY_COLOUR = -1, -2
START_CODES = {"ordered": (0, 0), "random": (RANDOM, RANDOM), "both": (0, RANDOM)}  # for even and for odd chains

TABLE = (
    "energy",
    "magnetization",
    "abs_magnetization",
    "staggered_magnetization",
    "specific_heat",
    "susceptibility",
    "binder",
)


def inverse_temperature(beta: Any, temperature: Any, critical: Callable[[], float]) -> float:
    if (beta is None) == (temperature is None):
        raise ValueError(f"give one of beta and temperature, not {'neither' if beta is None else 'both'}")
    name, value = ("beta", beta) if temperature is None else ("temperature", temperature)
    if isinstance(value, str):
        if value != "critical":
            raise ValueError(f"{name} must be a number or 'critical', not {value!r}")
        return rounded(critical())
    value = real_number(name, value, positive=name == "temperature")
    if value < 0:
        raise ValueError(f"beta must be 0 or more, not {value!r}")
    return value if name == "beta" else real_number("1/temperature", 1 / value)


def start_colours(setting: Static[tuple[tuple[int, ...], int]], codes: Array, stream: Stream, chains: int) -> Array:
    """(chains, *shape) colours. `setting` is the shape and the number of colours."""
    shape, q = setting.value
    sites = math.prod(shape)
    code = codes[stream.parity(chains)][None]
    site = jnp.where(code == RANDOM, lax.broadcasted_iota(np.uint32, (sites, chains), 0), 0)
    drawn = index_below(stream.pair(chains, site, START)[0], q).astype(np.int32)
    return jnp.where(code < 0, drawn, code).T.reshape(chains, *shape)


_lattice = lru_cache(maxsize=256)(Lattice.checked)  # a sweep asks for it many times at each point


def moments(energy: Array, order2: Array) -> dict[str, Array]:
    return {"energy": energy, "energy2": energy**2, "magnetization2": order2, "magnetization4": order2**2}


@dataclass(frozen=True, init=False)
class SpinModel(Model):
    size: int | tuple[int, ...]
    beta: float
    lattice: str

    @property
    def temperature(self) -> float:
        return rounded(1 / self.beta, 10) if self.beta else math.inf

    @property
    def _geometry(self) -> Lattice:
        return _lattice(self.lattice, self.size)

    @property
    def _configuration(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self._geometry.shape, np.int32)

    @property
    def _order(self) -> str:
        """The name of the order parameter."""
        return "magnetization"

    def _energy_terms(self) -> Partial:
        """From tallies to pairs of a factor and a count. Up to a constant, their products sum to the total energy."""
        raise NotImplementedError

    def _fluctuations(self) -> dict[str, Callable[[Mapping[str, Any]], Any]]:
        """Partial functions, so that a result can be pickled."""
        beta, sites, order = self.beta, self._geometry.sites, self._order
        return {
            "specific_heat": partial(_specific_heat, beta, sites),
            "susceptibility": partial(_susceptibility, beta, sites, order),
            "binder": partial(_binder, order),
        }


Spun = TypeVar("Spun", bound=SpinModel)


def varied(model: Spun, **checked: Any) -> Spun:
    """With another size or beta. It does not call the constructor, which a subclass may have changed."""
    set_fields(other := copy(model), **checked)
    return other


def _specific_heat(beta: float, sites: int, means: Mapping[str, Any]) -> Any:
    return beta * (beta * (sites * (means["energy2"] - means["energy"] ** 2)))


def _susceptibility(beta: float, sites: int, order: str, means: Mapping[str, Any]) -> Any:
    return beta * (sites * (means[f"{order}2"] - means[f"abs_{order}"] ** 2))


def _binder(order: str, means: Mapping[str, Any]) -> Any:
    return 1 - means[f"{order}4"] / (3 * means[f"{order}2"] ** 2)
