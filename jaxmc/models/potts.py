"""The Potts model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.arguments import one_of, set_fields, whole_number
from jaxmc.lattice import Lattice
from jaxmc.models import spins
from jaxmc.models.blueprint import STARTS, Blueprint, given_start
from jaxmc.models.transitions import first_order_range, potts_transition
from jaxmc.stats import Estimate
from jaxmc.tracing import Static

MAX_COLOURS = 256  # every measurement counts each colour
LATENT_HEAT = (
    0.7  # per site at q = 10 (Baxter); near enough, for other q and lattices, to say which phases carry weight
)
RULED_OUT = 16  # a phase with a weight below exp(-16) needs no chains of its own
ORDERED = {2: 0.3, 3: 0.07}  # by dimension: m² above this is taken for the ordered phase
NEAR = (0.75, 1.15)  # β/β_c outside which the wrong phase is unstable, whatever the size


def _tally(setting: Static[tuple[Lattice, int]], s: Array) -> dict[str, Array]:
    """The counts that the kernels make too: bonds between like spins, and spins of each colour."""
    lattice, q = setting.value
    like = jnp.stack([a == b for a, b in lattice.ends(s, lattice.directions)]).sum()
    return {"like": like, "colours": jnp.bincount(s.ravel(), length=q)}


def _readout(setting: Static[tuple[int, float | None]], tallies: dict[str, Array]) -> dict[str, Array]:
    (sites, ordered), counts = setting.value, tallies["colours"]
    q = len(counts)
    m2 = (q * (counts**2).sum(0) - float(sites) ** 2) / (float(sites) ** 2 * (q - 1))
    observables = {"abs_magnetization": jnp.sqrt(m2), **spins.moments(-tallies["like"] / sites, m2)}
    observables["_colour"] = counts[0] / sites - 1 / q
    return observables | ({"_ordered": (m2 > ordered).astype(m2.dtype)} if ordered else {})


def _energy_terms(tallies: dict[str, Array]) -> list[tuple[Any, Array]]:
    return [(np.float32(-1), tallies["like"])]


def _mirror(q: Static[int], s: Array) -> Array:
    return (s + 1) % q.value


@dataclass(frozen=True, init=False)
class Potts(spins.SpinModel):
    """Spins of `q` colours, 0 to q - 1, with H = -Σ δ(s, s'), on a periodic lattice. Observables are per site.

    Args:
        size: A length in unit cells, or one for each axis.
        q: The number of colours, from 2 to 256.
        beta: The inverse temperature, or "critical".
        temperature: Instead of `beta`.
        lattice: "chain", "square", "triangular", "honeycomb" or "cubic".
    """

    q: int

    def __init__(
        self,
        size: int | tuple[int, ...],
        *,
        q: int,
        beta: float | str | None = None,
        temperature: float | str | None = None,
        lattice: str = "square",
    ) -> None:
        geometry = Lattice.checked(lattice, size)
        set_fields(self, size=geometry.size, lattice=lattice, q=whole_number("q", q, 2, MAX_COLOURS))
        set_fields(self, beta=spins.inverse_temperature(beta, temperature, self._critical))

    def _critical(self) -> float:
        if (beta := potts_transition(self.lattice, self.q)) is None:
            raise ValueError(
                "beta or temperature can be 'critical' only where the transition is known: on a planar lattice, "
                "and on the cubic lattice for q of 2 or 3"
            )
        return beta

    def log_density(self, configuration: Array) -> Array:
        return self.beta * _tally(Static((self._geometry, self.q)), configuration)["like"].astype(float)

    def _energy_terms(self) -> Partial:
        return Partial(_energy_terms)

    def _log_odds(self, transition: float) -> float:
        """Of the ordered phases against the disordered one, near a first-order transition at that β."""
        return math.log(self.q) + LATENT_HEAT * self._geometry.sites * (self.beta - transition)

    def _check_phases(self, estimates: Mapping[str, Estimate]) -> str:
        bounds = first_order_range(self.lattice, self.q)
        if bounds is None or "_ordered" not in estimates:
            return ""
        ordered, (most, least) = estimates["_ordered"].mean, map(self._log_odds, bounds)
        if (ordered == 0 and most > -7) or (ordered == 1 and least < 7):
            return (
                f"the chains stay in the {'ordered' if ordered else 'disordered'} phase, where they began, although "
                "the other phase has weight at this temperature: leave start unset, or use a smaller lattice"
            )
        return ""

    def _blueprint(self, start: Any) -> Blueprint:
        lattice, bounds = self._geometry, first_order_range(self.lattice, self.q)
        near = bounds and NEAR[0] * bounds[0] < self.beta < NEAR[1] * bounds[1]
        competing = bounds and near and self._log_odds(bounds[1]) < RULED_OUT
        watched = ORDERED[len(lattice.lengths)] if bounds and start is not None else None
        codes = None
        if start is None or isinstance(start, str):
            default = spins.ANY_COLOUR, spins.RANDOM if competing else spins.ANY_COLOUR
            codes = default if start is None else spins.START_CODES[one_of("start", start, STARTS)]
            first: Any = Partial(spins.start_colours, Static((lattice.shape, self.q)), np.array(codes, np.int32))
        else:
            first = given_start(start, self._configuration, range(self.q))
        return Blueprint(
            self._configuration,
            first,
            Partial(_tally, Static((lattice, self.q))),
            Partial(_readout, Static((lattice.sites, watched))),
            order=spins.TABLE,
            moments=("energy2", "magnetization2", "magnetization4"),
            derived=self._fluctuations(),
            odd=("_colour",),
            mirror=Partial(_mirror, Static(self.q)),
            symmetric=codes is not None and max(codes) < 0,
            alternating=codes is not None and codes[0] != codes[1],
            check=self._check_phases,
            bits=2,
        )
