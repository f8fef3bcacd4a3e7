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
from jaxmc.stats import Estimate
from jaxmc.tracing import Static

MAX_COLOURS = 256  # every measurement counts each colour
LATENT_HEAT = 0.7  # per site at q = 10 (Baxter); near enough, for any q > 4, to say which phases carry weight
RULED_OUT = 16  # a phase with a weight below exp(-16) needs no chains of its own
ORDERED = 0.3  # m² above this is taken for the ordered phase
NEAR = (0.75, 1.15)  # β/β_c outside which the wrong phase is unstable, whatever the size


def _tally(setting: Static[tuple[Lattice, int]], s: Array) -> dict[str, Array]:
    """The counts that the Potts kernel makes too: bonds between like spins, and spins of each colour."""
    lattice, q = setting.value
    like = jnp.stack([s == other for other in lattice.forward(s)]).sum()
    return {"like": like, "colours": jnp.bincount(s.ravel(), length=q)}


def _readout(setting: Static[tuple[int, bool]], tallies: dict[str, Array]) -> dict[str, Array]:
    (sites, watch_phase), counts = setting.value, tallies["colours"]
    q = len(counts)
    m2 = (q * (counts**2).sum(0) - float(sites) ** 2) / (float(sites) ** 2 * (q - 1))
    observables = {"abs_magnetization": jnp.sqrt(m2), **spins.moments(-tallies["like"] / sites, m2)}
    observables["_colour"] = counts[0] / sites - 1 / q
    return observables | ({"_ordered": (m2 > ORDERED).astype(m2.dtype)} if watch_phase else {})


def _mirror(q: Static[int], s: Array) -> Array:
    return (s + 1) % q.value


@dataclass(frozen=True, init=False)
class Potts(spins.SpinModel):
    """Spins of `q` colours, 0 to q - 1, with H = -Σ δ(s, s'), on a periodic lattice. Observables are per site.

    Args:
        size: A length, or one for each axis.
        q: The number of colours, from 2 to 256.
        beta: The inverse temperature, or "critical".
        temperature: Instead of `beta`.
        lattice: "square".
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
        return math.log(1 + math.sqrt(self.q))

    def log_density(self, configuration: Array) -> Array:
        return self.beta * _tally(Static((self._geometry, self.q)), configuration)["like"].astype(float)

    @property
    def _log_odds(self) -> float:
        """Of the ordered phases against the disordered one, near a first-order transition."""
        return math.log(self.q) + LATENT_HEAT * self._geometry.sites * (self.beta - self._critical())

    def _check_phases(self, estimates: Mapping[str, Estimate]) -> str:
        ordered = estimates["_ordered"].mean if "_ordered" in estimates else 0.5
        if (ordered == 0 and self._log_odds > -7) or (ordered == 1 and self._log_odds < 7):
            return (
                f"the chains stay in the {'ordered' if ordered else 'disordered'} phase, where they began, although "
                "the other phase has weight at this temperature: leave start unset, or use a smaller lattice"
            )
        return ""

    def _blueprint(self, start: Any) -> Blueprint:
        lattice = self._geometry
        near = self.q > 4 and NEAR[0] < self.beta / self._critical() < NEAR[1]
        codes = None
        if start is None or isinstance(start, str):
            default = spins.ANY_COLOUR, spins.RANDOM if near and self._log_odds < RULED_OUT else spins.ANY_COLOUR
            codes = default if start is None else spins.START_CODES[one_of("start", start, STARTS)]
            first: Any = Partial(spins.start_colours, Static((lattice.shape, self.q)), np.array(codes, np.int32))
        else:
            first = given_start(start, self._configuration, range(self.q))
        return Blueprint(
            self._configuration,
            first,
            Partial(_tally, Static((lattice, self.q))),
            Partial(_readout, Static((lattice.sites, self.q > 4 and start is not None))),
            order=spins.TABLE,
            moments=("energy2", "magnetization2", "magnetization4"),
            derived=self._fluctuations(),
            odd=("_colour",),
            mirror=Partial(_mirror, Static(self.q)),
            symmetric=codes is not None and max(codes) < 0,
            alternating=codes is not None and codes[0] != codes[1],
            check=self._check_phases,
            bits=32,
        )
