"""The Potts model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.arguments import inverse_temperature, one_of, set_fields, whole_number
from jaxmc.geometry.graph import Graph
from jaxmc.geometry.lattice import Lattice
from jaxmc.models.blueprint import STARTS, Blueprint, Measurement, Outline, Start, Symmetry, given_start
from jaxmc.models.lattice.colours import Colours
from jaxmc.models.lattice.correlations import of_colours
from jaxmc.models.lattice.critical_points import CLASSES, UNKNOWN, Statics, first_order_range, potts_transition
from jaxmc.models.lattice.disorder import Disorder
from jaxmc.models.lattice.general import RULED_OUT, moments
from jaxmc.models.lattice.starts import ANY_COLOUR, RANDOM, START_CODES, guarded, start_colours
from jaxmc.models.lattice.walls import Ordered
from jaxmc.stats.estimate import Estimate
from jaxmc.tracing import Static

MAX_COLOURS = 256  # every measurement counts each colour
LATENT_HEAT = 0.7  # per site at q = 10 (Baxter); for other q and lattices it still says which phases carry weight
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
    observables = {"abs_magnetization": jnp.sqrt(m2), **moments(-tallies["like"] / sites, m2)}
    observables["_colour"] = counts[0] / sites - 1 / q
    return observables | ({"_ordered": (m2 > ordered).astype(m2.dtype)} if ordered else {})


def _energy_terms(tallies: dict[str, Array]) -> list[tuple[Any, Array]]:
    return [(np.float32(-1), tallies["like"])]


def _mirror(q: Static[int], s: Array) -> Array:
    return (s + 1) % q.value


@dataclass(frozen=True, init=False, repr=False)
class Potts(Colours):
    """Spins of `q` colours, 0 to q - 1, with H = -Σ δ(s, s'). Observables are per site.

    Args:
        size: A length in unit cells, one for each axis, or a `Graph`.
        q: The number of colours, from 2 to 256.
        beta: The inverse temperature, or "critical".
        temperature: Instead of `beta`.
        lattice: "chain", "square", "triangular", "honeycomb" or "cubic".
        boundary: "periodic" or "open", or one of those for each axis.
        disorder: A `Disorder`. Each chain is then one sample of it, with two replicas.
    """

    q: int
    _vacant = -1

    def __init__(
        self,
        size: int | tuple[int, ...] | Graph,
        *,
        q: int,
        beta: float | str | None = None,
        temperature: float | str | None = None,
        lattice: str = "square",
        boundary: str | tuple[str, ...] = "periodic",
        disorder: Disorder | None = None,
    ) -> None:
        self._set_geometry(size, lattice, boundary)
        set_fields(self, q=whole_number("q", q, 2, MAX_COLOURS))
        self._set_disorder(disorder)
        set_fields(self, beta=inverse_temperature(beta, temperature, self._critical))

    def _transition(self) -> tuple[float | None, Statics]:
        return potts_transition(self.lattice, self.q), CLASSES.get((len(self._geometry.lengths), self.q), UNKNOWN)

    def _critical_where(self) -> str:
        return "where the transition is known: on a planar lattice, and on the cubic lattice for q of 2 or 3"

    def _no_scaling(self) -> str:
        if first_order_range(self.lattice, self.q) and not self._disorder:  # which may round the transition
            return "this model's transition is of first order, so it has no critical exponents"
        return super()._no_scaling()

    @property
    def spin(self) -> Sequence[int]:
        return range(self.q)

    def bond_energy(self, s: Any, t: Any) -> Any:
        return -1.0 * (s == t)

    def order_parameter(self, s: Any) -> Any:
        """A unit vector to a corner of a simplex. Its first component points to colour 0."""
        higher = np.arange(self.q, 1, -1)  # the colours from each component's own on
        own, lengths = self.q - higher, np.sqrt(self.q / ((self.q - 1) * higher * (higher - 1)))
        return jnp.where(s == own, (higher - 1) * lengths, jnp.where(s > own, -lengths, 0))

    def log_density(self, configuration: Array) -> Array:
        if not self._regular:
            return super().log_density(configuration)
        return self.beta * _tally(Static((self._geometry, self.q)), configuration)["like"].astype(float)

    @property
    def _values(self) -> Sequence[int]:
        return range(self.q)

    @property
    def _gap(self) -> float:
        return 1.0

    def _check_embedding(self, update: str) -> None:
        if not self._regular and (self._graph.weights < 0).any():
            raise ValueError(f"update: {update} needs a Potts model whose weights are not negative; use HeatBath()")

    def _quench(self) -> tuple[Any, str, float]:
        return ("ordered", "_colour", 1 - 1 / self.q) if self._regular else super()._quench()

    def _outline(self) -> Outline:
        outline = super()._outline()
        return outline if self._regular else replace(outline, moments=(*outline.moments, "magnetization"))

    def _polarised(self, odd: Sequence[str]) -> bool:
        return False

    def _picture(self, configuration: Any) -> tuple[Any, int]:
        return super()._picture(configuration)[0], self.q

    def _correlated(self, blueprint: Blueprint) -> Blueprint:
        return of_colours(self, None, blueprint) if self._regular else super()._correlated(blueprint)

    def _ordered(self) -> Ordered:
        bounds = first_order_range(self.lattice, self.q)
        critical = bounds[1] if bounds else potts_transition(self.lattice, self.q)
        breaking = (self.beta,) * len(self._geometry.directions)
        return Ordered(self._geometry, self.q, breaking, critical and self.beta / critical)

    def _guarded(self, blueprint: Blueprint, start: Any) -> Blueprint:
        codes = np.array([ANY_COLOUR, RANDOM], np.int32)
        both = Partial(start_colours, Static((self._geometry.shape, self.q)), codes)
        return guarded(blueprint, self._ordered(), self._order, both if start is None else None)

    def _energy_terms(self) -> Partial:
        return Partial(_energy_terms) if self._regular else super()._energy_terms()

    def _log_odds(self, transition: float) -> float:
        """The log odds of the ordered phases against the disordered one, near a first-order transition at that β."""
        return float(math.log(self.q) + LATENT_HEAT * self._geometry.sites * (self.beta - transition))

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

    def _default_start(self) -> tuple[int, int]:
        """Near a first-order transition, where the disordered phase has weight, the odd chains start in that one."""
        bounds = first_order_range(self.lattice, self.q)
        near = bounds and NEAR[0] * bounds[0] < self.beta < NEAR[1] * bounds[1]
        return ANY_COLOUR, RANDOM if bounds and near and self._log_odds(bounds[1]) < RULED_OUT else ANY_COLOUR

    def _start_of(self, start: Any) -> Start:
        if not isinstance(start, str | None):
            return Start(given_start(start, self._configuration, range(self.q)))
        codes = self._default_start() if start is None else START_CODES[one_of("start", start, STARTS)]
        source = Partial(start_colours, Static((self._geometry.shape, self.q)), np.array(codes, np.int32))
        return Start(source, symmetric=max(codes) < 0, alternating=codes[0] != codes[1])

    def _counting_blueprint(self, start: Any) -> Blueprint:
        lattice, first_order = self._geometry, first_order_range(self.lattice, self.q)
        ordered_above = ORDERED[len(lattice.lengths)] if first_order and start is not None else None
        readout = Partial(_readout, Static((lattice.sites, ordered_above)))
        return Blueprint(
            self._configuration,
            self._at_magnetization(start) or self._start_of(start),
            Measurement(Partial(_tally, Static((lattice, self.q))), readout),
            self._outline(),
            Symmetry(("_colour",), Partial(_mirror, Static(self.q))),
            check=self._check_phases,
            bits=2,
        )
