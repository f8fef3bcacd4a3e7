"""`LatticeModel`, and the protocol that it answers. Studies, plots and the loader never ask which model they have.

A model must give `spin` and `bond_energy`. All else has a default that follows from those.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields, replace
from functools import lru_cache, partial, wraps
from numbers import Real
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.arguments import inverse_temperature, real_number, rounded, set_fields
from jaxmc.geometry.graph import Graph, OnSites, SampleGraph
from jaxmc.geometry.shapes import GRAPH, geometry_of
from jaxmc.models.base import Model, overrides, require_built_in_weight
from jaxmc.models.blueprint import Blueprint, Measurement, Outline, Start
from jaxmc.models.lattice import correlations, general, replicas
from jaxmc.models.lattice.critical_points import UNKNOWN, Statics
from jaxmc.models.lattice.disorder import Disorder, sample_key
from jaxmc.models.lattice.examining import Examined, examine
from jaxmc.models.lattice.hamiltonian import Hamiltonian, Sample, bond_list, log_weight, tally_of_one
from jaxmc.models.lattice.spin_kinds import Spin, real_type, spin_of
from jaxmc.parameters import QUIET, identity
from jaxmc.rng import Stream
from jaxmc.tracing import Static

CLOSE = 5e-5  # to the critical beta, relatively; five digits are enough, and 0.44 for 0.44069 shifts z visibly
TABLE = (
    "energy",
    "magnetization",
    "abs_magnetization",
    "staggered_magnetization",
    "specific_heat",
    "susceptibility",
    "binder",
)
HOT = 0.7  # of the critical beta, at which a ladder begins
TRAPPING = 1.5  # times the beta of mean-field theory, below which no model keeps a phase for long
UNBOUNDED_SHARE = 0.05  # of the model's own beta, at which a ladder of real spins begins
ENERGIES = ("bond_energy", "site_energy")
_geometry = lru_cache(maxsize=256)(geometry_of)  # a sweep asks for it many times at each point


class _Implied(float):
    """A temperature that was read from a model. `dataclasses.replace` passes it on beside a new beta."""


def temperature_of(model: Any) -> float:
    """Return 1/β of a lattice model to ten digits, and infinity at β = 0."""
    return _Implied(rounded(1 / model.beta, 10) if model.beta else math.inf)


@dataclass(frozen=True, repr=False)
class LatticeModel(Model):
    """Subclass this for spins of your own on a lattice or a graph, with the weight exp(-βH).

    Make the subclass a frozen dataclass, set `spin` to a tuple of values, "real", "circle" or "sphere", and define
    `bond_energy`. H is its sum over the bonds, plus that of `site_energy` over the sites. The methods are written for
    single spins, in `jax.numpy`. Fields that are floats are JAX arrays inside them, so a new value compiles nothing.

    Args:
        size: A length in unit cells, one for each axis, or a `Graph`.
        beta: The inverse temperature, or "critical" where that is known.
        temperature: Instead of `beta`.
        lattice: "chain", "square", "triangular", "honeycomb" or "cubic".
        boundary: "periodic" or "open", or one of those for each axis.
        disorder: A `Disorder`. Each chain is then one sample of it, with two replicas.
    """

    size: Any
    _: KW_ONLY
    beta: Any = None
    temperature: InitVar[Any] = None
    lattice: str = "square"
    boundary: Any = "periodic"
    disorder: Any = field(default=None, metadata=QUIET)

    spin: ClassVar[Any] = None
    _relaxation_start = "ordered"
    _default_beta: ClassVar[float | None] = None
    _vacant: ClassVar[int] = 0  # what users' functions see at an empty site

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Have the base's arguments checked before a subclass's own `__post_init__`, which knows nothing of them."""
        super().__init_subclass__(**keywords)
        cls._keep_text()
        if own := vars(cls).get("__post_init__"):

            @wraps(own)
            def both(self: LatticeModel, temperature: Any = None) -> None:
                LatticeModel.__post_init__(self, temperature)
                own(self)

            cls.__post_init__ = both  # type: ignore[method-assign]

    def __post_init__(self, temperature: Any = None) -> None:  # noqa: RUF033  (a subclass's super() passes none)
        self._set_geometry(self.size, self.lattice, self.boundary)
        self._set_disorder(self.disorder)
        for each in fields(self)[len(fields(LatticeModel)) :]:
            value = getattr(self, each.name)
            meant = each.type in (float, "float") or isinstance(each.default, float) or isinstance(value, float)
            if meant and (isinstance(value, Real | str) or np.ndim(value) == 0) and value is not None:
                set_fields(self, **{each.name: self._number(each.name, value)})
        temperature = None if isinstance(temperature, _Implied) and self.beta is not None else temperature
        beta = self._default_beta if self.beta is None and temperature is None else self.beta
        set_fields(self, beta=inverse_temperature(beta, temperature, self._critical))

    def _number(self, name: str, value: Any) -> float:
        """Check a field that is a float."""
        return real_number(name, value)

    def _set_geometry(self, size: Any, lattice: Any, boundary: Any, antiperiodic: bool = False) -> None:
        """Check and set the fields that say where the spins sit."""
        geometry = geometry_of(size, lattice, boundary)
        if "antiperiodic" in geometry.boundary and not antiperiodic:
            raise ValueError(f"boundary can be 'antiperiodic' only for the Ising model, not for {type(self).__name__}")
        set_fields(self, size=geometry.size, lattice=geometry.name, boundary=geometry.boundary)

    def _set_disorder(self, disorder: Any) -> None:
        """Check and set the disorder."""
        if not isinstance(disorder, Disorder | None):
            raise TypeError(f'disorder must be a Disorder, such as Disorder(bonds="bimodal"), not {disorder!r}')
        if disorder and disorder.field and (self._vacant or self._spin.shape):
            raise ValueError(f"disorder: a random field needs spins that are numbers, unlike {type(self).__name__}'s")
        set_fields(self, disorder=disorder)

    @classmethod
    def _keep_text(cls) -> None:
        """Stop `dataclass` from writing a `__repr__`, which would show the quiet fields too."""
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def bond_energy(self, s: Any, t: Any) -> Any:
        """The energy of one bond between the spins s and t. It must be symmetric in them."""
        raise NotImplementedError(f"{type(self).__name__} does not define bond_energy(s, t)")

    def site_energy(self, s: Any) -> Any:
        """The energy of one spin by itself. By default 0."""
        return 0.0

    def order_parameter(self, s: Any) -> Any:
        """A number or a vector for one site, whose mean over the sites is m. By default the spin."""
        return s

    def log_density(self, configuration: Array) -> Array:
        """-βH of one configuration."""
        self._refuse_disorder("log_density")
        return log_weight(self._hamiltonian(self._examined()), self.beta, jax.numpy.asarray(configuration))

    def _site_means(self, s: Any) -> dict[str, Any]:
        """Further observables of one spin, whose means over the sites are measured."""
        return {}

    def _varied(self, **checked: Any) -> Self:
        """Return it with another size or beta. The constructor is not called, since a subclass may have changed it."""
        set_fields(other := copy(self), **checked)
        return other

    def _formula(self) -> Self:
        """Return a copy with no geometry, no disorder and floats of 0, so that one compilation serves all of these."""
        floats = {each.name: 0.0 for each in fields(self) if isinstance(getattr(self, each.name), float)}
        return self._varied(size=None, lattice="", boundary="", disorder=None, **floats)

    @property
    def _has_own_energy(self) -> bool:
        """Whether a user's subclass has changed the energy, so that nothing known of the built-in model holds."""
        return any(overrides(self, name) for name in (*ENERGIES, "order_parameter", "spin"))

    # Its sites and their energy

    @property
    def _geometry(self) -> Any:
        """Its `Lattice`, or its graph as an `OnGraph`."""
        return _geometry(self.size, self.lattice, self.boundary)

    @property
    def _graph(self) -> Graph:
        """Its bonds, each with the factor of its energy."""
        graph: Graph = self._geometry.weighted(self._couplings)
        return graph

    @property
    def _spin(self) -> Spin:
        return spin_of(f"{type(self).__name__}.spin", self.spin)

    @property
    def _configuration(self) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((*self._geometry.shape, *self._spin.shape), self._spin.dtype)

    @property
    def _values(self) -> Sequence[Any]:
        """The values of a discrete spin, and none of any other. Kernels know each by its place here, its colour."""
        return self._spin.values

    @property
    def _couplings(self) -> tuple[float, ...]:
        """The factor of the bonds' energy, for each direction of the lattice."""
        return (1.0,) * len(self._geometry.directions)

    @property
    def _field(self) -> float:
        """The largest strength of a term of H that is known to break the symmetry between the values."""
        return 0.0

    @property
    def _frustrated(self) -> bool:
        """Whether it is known that no configuration satisfies every bond."""
        return False

    @property
    def _regular(self) -> bool:
        """Whether it is a built-in model of colours, on a periodic lattice whose sites are all alike."""
        return False

    def _strongest(self) -> float:
        """The largest coupling or field of a discrete model, in the units of the Ising model."""
        examined = self._examined()
        return float(
            max(np.ptp(examined.bonds) * abs(self._graph.weights).max(), np.ptp(examined.sites), 2 * self._field) / 2
        )

    def _log_states(self) -> float:
        """ln Z at β = 0."""
        present = self._on_sites.present
        return float((self._geometry.sites if present is None else present.sum()) * math.log(self._spin.volume))

    def _examined(self) -> Examined:
        return examine(self, self._spin)

    def _hamiltonian(self, examined: Examined) -> Hamiltonian:
        ends, weights = bond_list(self._graph, real_type())
        parts = self._on_sites.present, self._on_sites.fields
        present, fields = (None if part is None else part.astype(real_type())[:, None] for part in parts)
        sample = None if present is None and fields is None else Sample(None, present, fields)
        sample = self._disorder._blank(self._graph) if self._disorder else sample
        return Hamiltonian(examined.energies, ends, self._geometry.shape, weights, sample=sample)

    def _energy_terms(self) -> Partial:
        """From tallies to pairs of a factor and a sum. Up to a constant, their products add up to the total energy."""
        return Partial(general.energy_terms)

    def _has_free_coordinates(self, blueprint: Blueprint) -> bool:
        return not self._spin.bounded

    def _preferred_updates(self) -> tuple[str, ...]:
        """With two values plain Metropolis can go in circles, and with few it is the faster."""
        return ("HeatBath",) if len(self._values) == 2 else ("Metropolis",)

    def _kernel_kinds(self) -> tuple[str, ...]:
        return ("LatticeModel",)

    def _check_clusters(self, update: str) -> None:
        """Refuse the cluster update of this name, if the disorder or the model itself does not suit it."""
        disorder, local = self._disorder, "use HeatBath() or Metropolis()"
        if disorder and disorder._frustrates:
            raise ValueError(
                f"update: random signs frustrate the bonds, so the clusters of {update} would not follow the "
                f"correlations of the spins; {local}, with tempering or Houdayer()"
            )
        if (disorder and disorder.field) or self._on_sites.fields is not None:
            raise ValueError(f"update: {update} flips clusters at no cost, which is wrong in a random field; {local}")
        self._check_embedding(update)

    def _check_embedding(self, update: str) -> None:
        """Refuse the cluster update of this name, if its clusters would not follow the spins of this model."""
        if not self._examined().embeds() or (self._graph.weights < 0).any():
            raise ValueError(
                f"update: {update} reflects clusters of spins, so it needs a ferromagnet whose energy no reflection of "
                f"all spins changes, and {type(self).__name__} is none here; use Metropolis()"
            )

    def _cluster_flaw(self) -> str:
        """Why clusters alone miss states of this model, if they do."""
        if self._spin.shape or len(self._values) == 2:
            return ""
        return "clusters only reverse these spins, and never change their size: put Metropolis() with them in a Cycle"

    def _mean_field_beta(self, examined: Examined) -> float:
        """A rough β from which its spins order, or keep a phase. It is 0 for real spins, whose energy has no bound."""
        if not examined.spin.bounded:
            return 0.0
        weights, sites = abs(self._graph.weights), self._geometry.sites
        pull = np.sqrt((weights**2).sum() / (2 * sites)) if self._glassy else weights.sum() / sites
        return 1 / float(np.ptp(examined.bonds) * pull or 1)

    def _hottest_share(self) -> float:
        """Begin a ladder well above the critical temperature, or where that is not known, above the mean-field one."""
        if not self._spin.bounded:
            return UNBOUNDED_SHARE
        critical = self._critical_beta() or self._mean_field_beta(self._examined())
        return min(HOT * critical / self.beta, 0.5) if self.beta else 0.5

    def _tempering(self, blueprint: Blueprint, shares: Sequence[float]) -> tuple[float, Any, list[Any]]:
        require_built_in_weight(self, "tempering")
        return self.beta, self._energy_terms(), [self._varied(beta=share * self.beta) for share in shares]

    # Its disorder

    @property
    def _disorder(self) -> Disorder | None:
        """A subclass of a released model may have a field `disorder` of its own, which is none of this."""
        return self.disorder if isinstance(self.disorder, Disorder) else None

    @property
    def _glassy(self) -> bool:
        return bool(self._disorder and self._disorder._glassy)

    @property
    def _on_sites(self) -> OnSites:
        """Its vacancies, random fields and staggered signs. All are None unless it is one sample of a disorder."""
        return getattr(self.size, "_on_sites", ()) or OnSites()

    @property
    def _diluted(self) -> bool:
        return bool(self._disorder and self._disorder.vacancies) or self._on_sites.present is not None

    def _refuse_disorder(self, user: str) -> None:
        if self._disorder:
            raise ValueError(f"{user} is for one sample, and not for a model with disorder: use result.sample(i)")

    def _identities(self) -> Partial:
        """From the observables of a pair of replicas to others, whose disorder average is exactly 0."""
        return Partial(replicas.no_identities)

    def _samples(self) -> Any:
        disorder, place = self._disorder, self.size._digest if self.lattice == GRAPH else self._geometry.shape
        return disorder and [self.lattice, place, self.boundary, identity(disorder)]

    def _uninformative(self) -> tuple[str, ...]:
        return replicas.of_the_order(self._order) if self._glassy and self.disorder.p == 0.5 and self._gauged else ()

    @property
    def _gauged(self) -> bool:
        """Whether reversing a spin and all its bonds keeps the energy. Bonds of either sign then leave no order."""
        return False

    def _sample(self, seed: int, index: int) -> Self:
        """Return the plain model that the chain with this index runs."""
        assert self._disorder
        graph, stream = self._graph, Stream.at(sample_key(seed, self), 0, index)
        bonds, present, fields = (
            None if part is None else np.asarray(part, float)[:, 0]
            for part in vars(self._disorder._lottery(graph).drawn(stream, 1)).values()
        )
        weights = graph.weights if bonds is None else graph.weights * bonds + 0.0
        return self._on_sample(graph.edges, weights, None if present is None else present > 0, fields)

    def _on_sample(self, edges: Any, weights: Any, present: Any, fields: Any, signs: Any = None) -> Self:
        graph = SampleGraph(edges, weights, self._geometry.sites, present, fields, signs)
        return self._varied(size=graph, lattice=GRAPH, boundary="periodic", disorder=None)

    # Its blueprint

    def _starts_alike(self) -> bool:
        """Whether one uniform start is known to be safe. Otherwise chains start in two ways, which are compared."""
        return False

    def _at_magnetization(self, start: Any) -> Start | None:
        """Return the start at this magnetisation, or None if `start` is no number."""
        if isinstance(start, str | None) or np.ndim(start):
            return None
        return general.at_magnetization(self._examined(), self._configuration, real_number("start", start))

    def _blueprint(self, start: Any) -> Blueprint:
        return (
            replicas.paired(self, start, self._replica_blueprint) if self._disorder else self._replica_blueprint(start)
        )

    def _replica_blueprint(self, start: Any) -> Blueprint:
        examined = self._examined()
        hamiltonian, readout = self._hamiltonian(examined), Partial(general.readout, Static(self._geometry.sites))
        first = self._at_magnetization(start) or general.start_of(start, examined, hamiltonian, self._starts_alike())
        if first.rivals and (self._frustrated or (self._disorder and self._disorder._frustrates)):
            first = replace(first, rivals=general.FRUSTRATED_RIVALS)
        if self.beta > TRAPPING * self._mean_field_beta(examined) and not self._starts_alike():
            first = replace(first, trapping=True, contested=general.is_contested(examined, hamiltonian, self.beta))
        light_tails = self._spin.bounded or not self._has_own_energy
        return Blueprint(
            self._configuration,
            first,
            Measurement(Partial(tally_of_one, hamiltonian), readout, light_tails=light_tails),
            self._outline(),
            general.symmetry_of(examined, hamiltonian),
            check=general.rounding_check(),
            bits=8 * self._configuration.dtype.itemsize,
            hamiltonian=hamiltonian,
        )

    # Its order

    @property
    def _order(self) -> str:
        """The name of the order parameter."""
        return "magnetization"

    @property
    def _followed(self) -> str:
        """The name of the order parameter whose cumulant shows the transition."""
        return replicas.OVERLAP if self._glassy else self._order

    def _quench(self) -> tuple[Any, str, float]:
        """One ordered start, the observable whose mean decays from it, and that observable's value there."""
        examined = self._examined()
        ordered = examined.ordered(len(self._graph.edges) / self._geometry.sites)
        distances = abs(examined.spin.probes() - ordered).reshape(examined.orders.shape[1], -1).sum(1)
        name = self._order if len(examined.orders) == 1 else general.DIRECTION
        return "ordered", name, float(examined.orders[0, distances.argmin()])

    def _fluctuations(self) -> dict[str, Callable[[Mapping[str, Any]], Any]]:
        """The observables that are functions of means. They are partial functions, so that a result can be pickled."""
        beta, sites, order = self.beta, self._geometry.sites, self._order
        return {
            "specific_heat": partial(general.specific_heat, beta, sites),
            "susceptibility": partial(general.susceptibility, beta, sites, order),
            "binder": partial(general.cumulant, order),
        } | (replicas.fluctuations(beta, sites, order) if self._disorder else {})

    def _reweighted_functions(self) -> dict[str, Callable[[Mapping[str, Any]], Any]]:
        """The functions of means that `reweight` gives, if the observables that they read were recorded."""
        waves = self._disorder and self._geometry.wraps_first_axis
        return self._fluctuations() | (replicas.length_function(self._geometry) if waves else {})

    def _outline(self) -> Outline:
        powers = dict.fromkeys(f"{name}{power}" for name in ("magnetization", self._order) for power in (2, 4))
        hidden = ("energy2", *powers, *["magnetization"] * bool(self._spin.shape))
        return Outline(TABLE, hidden, self._fluctuations())

    def _with_correlations(self, blueprint: Blueprint) -> Blueprint:
        blueprint = self._correlated(blueprint)
        return replicas.with_overlap_length(self._geometry, blueprint) if self._disorder else blueprint

    def _correlated(self, blueprint: Blueprint) -> Blueprint:
        """Add the correlations of the order parameter."""
        polarised = self._polarised(blueprint.symmetry.odd)
        return correlations.of_order(self._geometry, self._order, polarised, blueprint)

    def _stored_functions(self, correlated: bool, odd: Sequence[str] | None) -> Mapping[str, Any]:
        """The functions of means of a result that is read from a file. `odd` is None for a file of format 1."""
        if not correlated:
            return self._fluctuations()
        if odd is None:
            return self._with_correlations(self._blueprint(None)).outline.derived
        length = correlations.length_function(self._geometry, self._order, self._polarised(odd))
        of_overlap = replicas.length_function(self._geometry) if self._disorder else {}
        return self._fluctuations() | {"correlation_length": length} | of_overlap

    def _polarised(self, odd: Sequence[str]) -> bool:
        """Whether the order parameter has a mean of its own, given the observables that a symmetry makes 0."""
        return self._order not in odd and general.DIRECTION not in odd

    def _picture(self, configuration: Any) -> tuple[Any, int | None]:
        """A lattice of three dimensions shows its first layer. The sites of one cell lie side by side."""
        colours, count = self._spin.picture(np.asarray(configuration[0] if self._disorder else configuration))
        layer = colours[0] if len(self._geometry.lengths) == 3 else colours
        return np.atleast_2d(layer.reshape(len(layer), -1).squeeze()), None if count == 2 else count

    # Its critical point, from statics alone

    def _transition(self) -> tuple[float | None, Statics]:
        """The β of the built-in model's transition on a large lattice, and its exponents, where they are known."""
        return None, UNKNOWN

    def _disordered_transition(self) -> tuple[float | None, Statics]:
        """The β of the transition with its disorder, and the exponents there, where they are known."""
        return None, UNKNOWN

    def _known_transition(self) -> tuple[float | None, Statics]:
        if self._has_own_energy:
            return None, UNKNOWN
        return self._disordered_transition() if self._disorder else self._transition()

    def _critical_beta(self) -> float | None:
        """The β of its transition on a large lattice, or None if there is none or it is not known."""
        return self._known_transition()[0]

    def _critical(self) -> float:
        """The β that "critical" stands for. It raises where that is not known."""
        if (beta := self._critical_beta()) is None:
            where = "without disorder, or for the cubic ±J glass" if self._disorder else self._critical_where()
            raise ValueError(f"beta or temperature can be 'critical' only {where}")
        return beta

    def _critical_where(self) -> str:
        """Say where the transition is known, for a message."""
        return f"where the transition is known, and that of {type(self).__name__} is not"

    def _statics(self) -> Statics:
        """Its static exponents. An open boundary adds a correction in 1/L."""
        statics = self._known_transition()[1]
        open_ = statics.omega and "open" in self._geometry.boundary
        return statics._replace(omega=min(statics.omega or 1, 1)) if open_ else statics

    def _no_scaling(self) -> str:
        """Why no temperature of this model is a continuous transition, if that is known."""
        return "a chain has no transition, so it has no critical exponents" * (len(self._geometry.lengths) == 1)

    def _fixed_size(self) -> str:
        """Why its size cannot be varied, if it cannot."""
        return "" if self._geometry.lengths else "a Graph has no other sizes"

    def _off_critical(self) -> str:
        """Why this model is not at a continuous transition, if that is known."""
        beta = self._critical_beta()
        if not self._no_scaling() and beta is not None and abs(self.beta / beta - 1) > CLOSE:
            return f"z belongs to the critical point, beta = {beta:.9g}, and this is {self.beta:.9g}: use 'critical'"
        return self._no_scaling()


LatticeModel.temperature = property(temperature_of)  # type: ignore[attr-defined]  # after the dataclass has read its default
