"""The Ising model."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.arguments import inverse_temperature, nested_tuples, one_of, real_array, real_number, set_fields
from jaxmc.geometry.graph import Graph
from jaxmc.models.base import require_built_in_weight
from jaxmc.models.blueprint import STARTS, Blueprint, Measurement, Start, Symmetry, given_start
from jaxmc.models.lattice.colours import Colours
from jaxmc.models.lattice.correlations import of_colours
from jaxmc.models.lattice.coupling_from_the_past import TOO_COLD, CouplingFromThePast
from jaxmc.models.lattice.critical_points import CLASSES, CUBIC_GLASS, UNKNOWN, Statics, ising_transition
from jaxmc.models.lattice.disorder import Disorder
from jaxmc.models.lattice.examining import Examined
from jaxmc.models.lattice.general import moments, staggered_moments
from jaxmc.models.lattice.hamiltonian import Hamiltonian
from jaxmc.models.lattice.identities import identities_of
from jaxmc.models.lattice.ising_bonds import Bonds
from jaxmc.models.lattice.spin_kinds import real_type
from jaxmc.models.lattice.starts import ANY_COLOUR, RANDOM, START_CODES, guarded, guarded_glass, start_colours
from jaxmc.models.lattice.walls import Ordered
from jaxmc.parameters import QUIET
from jaxmc.rng import Stream
from jaxmc.stats.estimate import Estimate
from jaxmc.tracing import Static

RULED_OUT = 16  # a field with 2βhN above this leaves the reversed phase a weight of about 1e-7
GLASSY = 1.25  # βJ from which local moves are slow to lead from one ground state of a frustrated lattice to another
BARRIER = 16  # β times the free energy of two interfaces, beyond which the two phases never meet


def _tally(bonds: Static[Bonds], s: Array) -> dict[str, Any]:
    """The counts that the kernels make too: unlike neighbours in each group, and spins that are down."""
    ends = [bonds.value.lattice.ends(s, group) for group in bonds.value.groups]
    tallies = {"unlike": [sum((a != b).sum() for a, b in pairs) for pairs in ends]}
    if bonds.value.staggered:
        return {**tallies, "down": (s < 0).sum(), "against": (s != bonds.value.pattern()).sum()}
    return {**tallies, "down": (s < 0).sum()}


def _readout(bonds: Static[Bonds], couplings: Array, field: Any, beta: Any, tallies: Any) -> dict[str, Array]:
    sites = bonds.value.lattice.sites
    m = (sites - 2 * tallies["down"]) / sites
    energy = 0.0 * m if field is None else -field * m
    for i, (group, unlike) in enumerate(zip(bonds.value.groups, tallies["unlike"], strict=True)):
        energy -= couplings[i] * ((bonds.value.lattice.bond_count(group) - 2 * unlike) / sites)
    observables = {"magnetization": m, "abs_magnetization": abs(m), **moments(energy, m**2)}
    if bonds.value.staggered:
        observables |= staggered_moments((sites - 2 * tallies["against"]) / sites)
    if field is not None:  # reversing all spins gives ⟨m⟩ = ⟨m tanh(βhNm)⟩ exactly
        observables["_imbalance"] = m * (1 - jnp.tanh(beta * (field * sites * m)))
    return observables


def _energy_terms(factors: Array, tallies: Any) -> list[tuple[Array, Array]]:
    return list(zip(jnp.unstack(factors), [*tallies["unlike"], tallies["down"]], strict=True))


def _start(setting: Static[tuple[Bonds, bool]], staggered: Array, codes: Array, stream: Stream, chains: int) -> Array:
    """Draw the first spins. `setting` has the bonds, and whether any chain starts at random and so needs every spin."""
    bonds, random = setting.value
    shape = bonds.lattice.shape
    s = 1 - 2 * start_colours(Static((shape if random else (1,) * len(shape), 2)), codes, stream, chains)
    return jnp.broadcast_to(s * jnp.where(staggered, bonds.pattern(), 1)[None], (chains, *shape))


def _swap_sublattices(bonds: Static[Bonds], s: Array) -> Array:
    """The symmetry that a field leaves an antiferromagnet: a shift, or an inversion if all cells are alike."""
    axes = [axis for axis in bonds.value.alternation or () if axis < len(bonds.value.lattice.lengths)]
    return jnp.roll(s, 1, axes[0]) if axes else jnp.flip(s)


def _check_balance(estimates: Mapping[str, Estimate]) -> str:
    probe = estimates.get("_imbalance")
    if probe is not None and abs(probe.mean) > max(5 * probe.error, 0.5 * estimates["magnetization"].error):
        return (
            "the phases along and against the field do not have their exact weights, so the chains stay too long "
            "in the phase where they began: use a smaller lattice, a stronger field or a much longer run"
        )
    return ""


def _checked_field(field: Any, shape: tuple[int, ...]) -> Any:
    """Return one number, or else a number for each site, in tuples of the shape of a configuration."""
    if not isinstance(field, list | tuple) and not np.ndim(field):
        return real_number("field", field)
    array = real_array("field", field)
    if array.shape not in (shape, (math.prod(shape),)):
        raise ValueError(f"field must be one number, or one for each site in the shape {shape}, not {array.shape}")
    return nested_tuples(array.reshape(shape) if np.ptp(array.astype(float)) else np.asarray(array.flat[0]))


@dataclass(frozen=True, init=False, repr=False)
class Ising(Colours):
    """Spins s = ±1 with H = -J Σ s s' - J₂ Σ s s'' - Σ h s. Observables are per site.

    Args:
        size: A length in unit cells, one for each axis, or a `Graph`.
        beta: The inverse temperature, or "critical".
        temperature: Instead of `beta`.
        lattice: "chain", "square", "triangular", "honeycomb" or "cubic".
        coupling: J, or one value for each bond direction, the axes first. Negative is antiferromagnetic.
        field: h, or one value for each site.
        boundary: "periodic", "open" or "antiperiodic", or one of those for each axis.
        coupling2: J₂, between next-nearest neighbours.
        disorder: A `Disorder`. Each chain is then one sample of it, with two replicas.
    """

    coupling: float | tuple[float, ...]
    field: Any
    coupling2: float = dataclasses.field(default=0.0, kw_only=True, metadata=QUIET)
    spin = (1, -1)

    def __init__(
        self,
        size: int | tuple[int, ...] | Graph,
        *,
        beta: float | str | None = None,
        temperature: float | str | None = None,
        lattice: str = "square",
        coupling: float | tuple[float, ...] = 1.0,
        field: Any = 0.0,
        boundary: str | tuple[str, ...] = "periodic",
        coupling2: float = 0.0,
        disorder: Disorder | None = None,
    ) -> None:
        self._set_geometry(size, lattice, boundary, antiperiodic=True)
        self._set_disorder(disorder)
        geometry = self._geometry
        count = len(geometry.directions)
        given = list(np.asarray(coupling, object)) if np.ndim(coupling) else [coupling] * count
        if len(given) != count:
            several = f", or {count} for a {lattice} lattice" * bool(geometry.lengths)
            raise ValueError(f"coupling must be one number{several}, not {coupling!r}")
        couplings = tuple(real_number("coupling", value) for value in given)
        set_fields(self, coupling=couplings[0] if len(set(couplings)) == 1 else couplings)
        set_fields(self, field=_checked_field(field, geometry.shape), coupling2=real_number("coupling2", coupling2))
        if self.coupling2 and geometry.lengths in ((), (2,)):
            raise ValueError("coupling2 needs a lattice with next-nearest neighbours: a Graph lists all its own bonds")
        set_fields(self, beta=inverse_temperature(beta, temperature, self._critical))

    def bond_energy(self, s: Any, t: Any) -> Any:
        """The energy of a bond of coupling 1. The couplings and the field belong to the bonds and the sites."""
        return -s * t

    @property
    def _regular(self) -> bool:
        return super()._regular and not self.coupling2 and not isinstance(self.field, tuple)

    @property
    def _graph(self) -> Graph:
        graph: Graph = self._geometry.weighted(self._couplings, self.coupling2)
        return graph

    def _formula(self) -> "Ising":
        return self._varied(coupling=0.0, field=0.0)._varied(
            size=None, lattice="", boundary="", beta=0.0, coupling2=0.0, disorder=None
        )

    def _examined(self) -> Examined:
        return Colours._examined(self._formula())

    def _signs(self) -> Any:
        """±1 for each site of the staggered order that the nearest neighbours favour, or None if there is none."""
        if self._geometry.lengths:
            return np.broadcast_to(self._bonds.pattern(), self._geometry.shape) if self._bonds.staggered else None
        if self.size._on_sites:
            return self._on_sites.signs
        signs = self._graph._ground_signs
        return signs if signs is not None and signs.min() < 0 else None

    def _hamiltonian(self, examined: Examined) -> Hamiltonian:
        def column(values: Any) -> Any:
            return np.broadcast_to(values, self._geometry.shape).astype(real_type()).reshape(-1, 1)

        signs = self._signs()
        own: Any = {
            "fields": column(self.field) if self._field else None,
            "signs": None if signs is None else column(signs),
        }
        return replace(super()._hamiltonian(examined), **own)

    @property
    def _couplings(self) -> tuple[float, ...]:
        return self.coupling if isinstance(self.coupling, tuple) else (self.coupling,) * len(self._geometry.directions)

    @property
    def _strengths(self) -> tuple[float, ...]:
        """The coupling of each group of `_bonds`."""
        return tuple(dict.fromkeys(value for value in self._couplings if value))

    @property
    def _bonds(self) -> Bonds:
        directions = list(enumerate(self._couplings))
        groups = tuple(tuple(d for d, value in directions if value == strength) for strength in self._strengths)
        return Bonds(self._geometry, groups, tuple(d for d, value in directions if value < 0))

    @property
    def _order(self) -> str:
        staggered = self._bonds.staggered if self._geometry.lengths else self._signs() is not None
        return "staggered_magnetization" if staggered else "magnetization"

    def _transition(self) -> tuple[float | None, Statics]:
        if self.field or self.coupling2:
            return None, UNKNOWN
        beta = ising_transition(self.lattice, self._couplings)
        orders = beta or (self.lattice == "cubic" and all(self._couplings))
        return beta, CLASSES.get((len(self._geometry.lengths), 2), UNKNOWN) if orders else UNKNOWN

    def _disordered_transition(self) -> tuple[float | None, Statics]:
        uniform = isinstance(self.coupling, float) and self.coupling and not (self.field or self.coupling2)
        if self.lattice == "cubic" and uniform and self.disorder == Disorder("bimodal"):
            return CUBIC_GLASS[0] / abs(self._couplings[0]), CUBIC_GLASS[1]
        return None, UNKNOWN

    @property
    def _gauged(self) -> bool:
        return not self._field

    def _identities(self) -> Partial:
        return identities_of(self) or super()._identities()

    def _on_sample(self, edges: Any, weights: Any, present: Any, fields: Any, signs: Any = None) -> "Ising":
        """The couplings become the graph's weights, and a random field a part of the model's own."""
        signs, field = self._signs(), np.ravel(self.field) + (0 if fields is None else fields)
        plain = super()._on_sample(edges, weights, present, None, None if signs is None else np.ravel(signs))
        field = _checked_field(field if field.size > 1 else field[0], plain._geometry.shape)
        return plain._varied(coupling=1.0, coupling2=0.0, field=field)

    def _critical_where(self) -> str:
        return (
            "with no field and no coupling2, and where the transition is known: on a planar lattice whose couplings "
            "are not frustrated and form no chains, and on the cubic lattice with couplings of one strength"
        )

    def _no_scaling(self) -> str:
        in_field = "a ferromagnet in a field has no transition, so it has no critical exponents"
        uniform = isinstance(self.field, float) and self.field and min(*self._couplings, self.coupling2) >= 0
        return super()._no_scaling() or (in_field if uniform and not self._glassy else "")

    def _fixed_size(self) -> str:
        return super()._fixed_size() or "a field for each site fits no other size" * isinstance(self.field, tuple)

    def _may_order(self) -> bool:
        """Whether it may be in its ordered phase. Where the transition is not known, mean-field theory bounds it."""
        if (critical := ising_transition(self.lattice, self._couplings)) is not None:
            return self.beta > critical
        return self.beta * sum(abs(self._couplings[d]) for d in self._geometry.slots) > 1

    def log_density(self, configuration: Array) -> Array:
        if not self._regular:
            return super().log_density(configuration)
        s, lattice = jnp.asarray(configuration).astype(float), self._geometry
        bonds = (j * (a * b).sum() for d, j in enumerate(self._couplings) for a, b in lattice.ends(s, [d]))
        return jnp.asarray(self.beta * sum(bonds, self.field * s.sum()))

    @property
    def _values(self) -> Sequence[int]:
        return 1, -1

    @property
    def _field(self) -> float:
        return float(np.abs(self.field).max())

    @property
    def _gap(self) -> float:
        return 2.0

    @property
    def _frustrated(self) -> bool:
        return self._bonds.frustrated if self._regular else self._graph._ground_signs is None

    @property
    def _always_frustrated(self) -> bool:
        """Whether it is frustrated at any size, and not only through an odd length."""
        return self._bonds.always_frustrated if self._regular else self._frustrated

    def _preferred_updates(self) -> tuple[str, ...]:
        """Between the ground states of a frustrated lattice every flip is certain, so Metropolis goes in circles."""
        return ("HeatBath",) if self._always_frustrated else ("Metropolis", "HeatBath")

    def _starts_alike(self) -> bool:
        return self.coupling2 >= 0 and super()._starts_alike()

    def _check_embedding(self, update: str) -> None:
        local = "use Metropolis() or HeatBath()"
        if self.field:
            raise ValueError(
                f"update: {update} flips clusters at no cost in energy, which is wrong in a field; {local}"
            )
        if self._frustrated:
            lengths = ", or even lengths" * (not self._always_frustrated)
            raise ValueError(
                f"update: these couplings are frustrated on this lattice, so the clusters of {update} would not follow "
                f"the correlations of the spins; {local}{lengths}"
            )

    def _quench(self) -> tuple[Any, str, float]:
        return np.broadcast_to(self._bonds.pattern(), self._geometry.shape), self._order, 1.0

    def _correlated(self, blueprint: Blueprint) -> Blueprint:
        counted = self._regular or (self._disorder and self._geometry.periodic and not self._diluted)
        return of_colours(self, self._bonds, blueprint) if counted else super()._correlated(blueprint)

    def _ordered(self) -> Ordered:
        """Its ordered state. A field pays for the walls of an antiferromagnet, and makes a ferromagnet's dearer."""
        critical = ising_transition(self.lattice, self._couplings)
        breaking = tuple(self.beta * cost for cost in self._breaking)
        field = self.beta * abs(self.field) * (-1 if self._bonds.negative else 1)
        layered = min(self._couplings) < 0 < max(self._couplings)
        return Ordered(self._geometry, 2, breaking, critical and self.beta / critical, field, layered)

    def _guarded(self, blueprint: Blueprint, start: Any) -> Blueprint:
        bonds = self._bonds
        ordered = int(self.field < 0) if self.field and not bonds.staggered else ANY_COLOUR
        codes = (RANDOM, ordered) if bonds.frustrated else (ordered, RANDOM)
        both = Partial(_start, Static((bonds, True)), np.bool_(True), np.array(codes, np.int32))
        if not bonds.frustrated:
            return guarded(blueprint, self._ordered(), self._order, both if start is None else None)
        cold = self.beta * max(map(abs, self._couplings)) > GLASSY
        return guarded_glass(blueprint, both if start is None else None) if cold else blueprint

    def _energy_terms(self) -> Partial:
        if not self._regular:
            return super()._energy_terms()
        factors = [2 * strength for strength in self._strengths] + [2 * self.field]
        return Partial(_energy_terms, np.array(factors, np.float32))

    def _default_start(self) -> tuple[int, int]:
        bonds = self._bonds
        if bonds.frustrated:
            return START_CODES["random"]
        if bonds.staggered or not self.field:
            return ANY_COLOUR, ANY_COLOUR
        along = int(self.field < 0)
        weak = 2 * self.beta * abs(self.field) * bonds.lattice.sites < RULED_OUT
        return along, 1 - along if weak and self._may_order() else along

    def _past(self) -> CouplingFromThePast:
        """Return its exact sampler, unless interfaces are dear: their tension is at least (1 - β_c/β)^(d - 1)/β."""
        require_built_in_weight(self, "coupling from the past")
        self._refuse_disorder("coupling from the past")
        if not self._regular:
            raise ValueError(
                "coupling from the past needs a periodic lattice, one field for all sites and no coupling2"
            )
        if self._bonds.negative:
            raise ValueError("coupling from the past needs a ferromagnet, and a coupling here is negative")
        critical, lengths = ising_transition(self.lattice, self._couplings), self._geometry.lengths
        if critical and self.beta > critical and not self.field and isinstance(self.coupling, float):
            area = math.prod(sorted(lengths)[:-1])
            if 2 * area * (1 - critical / self.beta) ** (len(lengths) - 1) > BARRIER:
                raise ValueError(TOO_COLD)
        return CouplingFromThePast(
            self._geometry, tuple(self.beta * each for each in self._couplings), self.beta * self.field
        )

    def _start_of(self, start: Any) -> Start:
        if not isinstance(start, str | None):
            return Start(given_start(start, self._configuration, range(-1, 2, 2)))
        if start is not None and one_of("start", start, (*STARTS, "exact")) == "exact":
            return Start(self._past(), symmetric=True, mixing_time=lambda: 0)
        codes = self._default_start() if start is None else START_CODES[start]
        setting = Static((self._bonds, RANDOM in codes))
        source = Partial(_start, setting, np.bool_(start is None), np.array(codes, np.int32))
        return Start(source, symmetric=max(codes) < 0, alternating=codes[0] != codes[1])

    def _counting_blueprint(self, start: Any) -> Blueprint:
        bonds, static, order = self._bonds, Static(self._bonds), self._order
        odd = (*(() if self.field else ("magnetization",)), *((order,) if bonds.staggered else ()))
        mirror = Partial(_swap_sublattices, static) if self.field else Partial(jnp.negative)
        readout = Partial(_readout, static, np.array(self._strengths), self.field or None, self.beta)
        return Blueprint(
            self._configuration,
            self._at_magnetization(start) or self._start_of(start),
            Measurement(Partial(_tally, static), readout),
            self._outline(),
            Symmetry(odd, mirror if odd else None),
            check=_check_balance,
            bits=1,
        )
