"""The Ising model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.arguments import one_of, real_number, set_fields
from jaxmc.lattice import Lattice
from jaxmc.models import spins
from jaxmc.models.blueprint import STARTS, Blueprint, given_start
from jaxmc.models.past import TOO_COLD, Past
from jaxmc.models.transitions import ising_transition
from jaxmc.rng import Stream, U
from jaxmc.stats import Estimate
from jaxmc.tracing import Static

RULED_OUT = 16  # a field with 2βhN above this leaves the reversed phase a weight of about 1e-7
BARRIER = 16  # β times the free energy of two interfaces, beyond which the two phases never meet


@dataclass(frozen=True)
class Bonds:
    """What a kernel has to know of the couplings, short of their strengths."""

    lattice: Lattice
    groups: tuple[tuple[int, ...], ...]  # the directions that share a coupling; zero couplings are in none
    negative: tuple[int, ...]  # the antiferromagnetic directions

    @property
    def alternation(self) -> tuple[int, ...] | None:
        """The axes along which the ground state alternates, or None if no state satisfies every bond."""
        return self.lattice.alternation({d: d in self.negative for group in self.groups for d in group})

    @property
    def frustrated(self) -> bool:
        return self.alternation is None

    @property
    def always_frustrated(self) -> bool:
        """At any size, and not only through an odd length."""
        even = Lattice(self.lattice.name, (2,) * len(self.lattice.lengths))
        return replace(self, lattice=even).frustrated

    @property
    def staggered(self) -> bool:
        return bool(self.alternation)

    def pattern(self) -> NDArray[np.int32]:
        """±1 for each site, in a shape that broadcasts: the ground state, or all up where there is no simple one."""
        indices = np.indices(self.lattice.shape, np.int32, sparse=True)
        steps = sum((indices[axis] for axis in self.alternation or ()), np.zeros_like(indices[0]))
        return (1 - 2 * (steps % 2)).astype(np.int32)

    def ground_rows(self, packed: bool) -> Array:
        """(sites, 1): 1, or a word of ones if chains are `packed`, where the pattern's spin is down."""
        down = jnp.broadcast_to(self.pattern() < 0, self.lattice.shape).reshape(-1, 1)
        return jnp.where(down, ~U(0) if packed else U(1), U(0))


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
    observables = {"magnetization": m, "abs_magnetization": abs(m), **spins.moments(energy, m**2)}
    if bonds.value.staggered:
        order, name = (sites - 2 * tallies["against"]) / sites, "staggered_magnetization"
        observables |= {name: order, f"abs_{name}": abs(order), f"{name}2": order**2, f"{name}4": order**4}
    if field is not None:  # reversing all spins gives ⟨m⟩ = ⟨m tanh(βhNm)⟩ exactly
        observables["_imbalance"] = m * (1 - jnp.tanh(beta * (field * sites * m)))
    return observables


def _energy_terms(factors: Array, tallies: Any) -> list[tuple[Array, Array]]:
    return list(zip(jnp.unstack(factors), [*tallies["unlike"], tallies["down"]], strict=True))


def _start(setting: Static[tuple[Bonds, bool]], staggered: Array, codes: Array, stream: Stream, chains: int) -> Array:
    """`setting` says too whether any chain starts at random. Otherwise one spin is drawn for each."""
    bonds, random = setting.value
    shape = bonds.lattice.shape
    s = 1 - 2 * spins.start_colours(Static((shape if random else (1,) * len(shape), 2)), codes, stream, chains)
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


@dataclass(frozen=True, init=False)
class Ising(spins.SpinModel):
    """Spins s = ±1 with H = -J Σ s s' - h Σ s, on a periodic lattice. Observables are per site.

    Args:
        size: A length in unit cells, or one for each axis.
        beta: The inverse temperature, or "critical".
        temperature: Instead of `beta`.
        lattice: "chain", "square", "triangular", "honeycomb" or "cubic".
        coupling: J, or one value for each bond direction, the axes first. Negative is antiferromagnetic.
        field: h.
    """

    coupling: float | tuple[float, ...]
    field: float

    def __init__(
        self,
        size: int | tuple[int, ...],
        *,
        beta: float | str | None = None,
        temperature: float | str | None = None,
        lattice: str = "square",
        coupling: float | tuple[float, ...] = 1.0,
        field: float = 0.0,
    ) -> None:
        geometry = Lattice.checked(lattice, size)
        count = len(geometry.directions)
        given = list(np.asarray(coupling, object)) if np.ndim(coupling) else [coupling] * count
        if len(given) != count:
            raise ValueError(f"coupling must be one number, or {count} for a {lattice} lattice, not {coupling!r}")
        couplings = tuple(real_number("coupling", value) for value in given)
        coupling = couplings[0] if len(set(couplings)) == 1 else couplings
        set_fields(self, size=geometry.size, lattice=lattice, coupling=coupling, field=real_number("field", field))
        set_fields(self, beta=spins.inverse_temperature(beta, temperature, self._critical))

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
        return "staggered_magnetization" if self._bonds.staggered else "magnetization"

    def _critical(self) -> float:
        beta = ising_transition(self.lattice, self._couplings)
        if self.field or beta is None:
            raise ValueError(
                "beta or temperature can be 'critical' only with no field, and where the transition is known: on a "
                "planar lattice whose couplings are not frustrated and form no chains, and on the cubic lattice "
                "with couplings of one strength"
            )
        return beta

    def _may_order(self) -> bool:
        """Where the transition is not known, mean-field theory bounds it."""
        if (critical := ising_transition(self.lattice, self._couplings)) is not None:
            return self.beta > critical
        return self.beta * sum(abs(self._couplings[d]) for d in self._geometry.slots) > 1

    def log_density(self, configuration: Array) -> Array:
        s, lattice = jnp.asarray(configuration).astype(float), self._geometry
        bonds = (j * (a * b).sum() for d, j in enumerate(self._couplings) for a, b in lattice.ends(s, [d]))
        return self.beta * sum(bonds, self.field * s.sum())

    def _energy_terms(self) -> Partial:
        factors = [2 * strength for strength in self._strengths] + [2 * self.field]
        return Partial(_energy_terms, np.array(factors, np.float32))

    def _default_start(self) -> tuple[int, int]:
        bonds = self._bonds
        if bonds.frustrated:
            return spins.START_CODES["random"]
        if bonds.staggered or not self.field:
            return spins.ANY_COLOUR, spins.ANY_COLOUR
        along = int(self.field < 0)
        weak = 2 * self.beta * abs(self.field) * bonds.lattice.sites < RULED_OUT
        return along, 1 - along if weak and self._may_order() else along

    def _past(self) -> Past:
        """In d dimensions β times the tension of an interface is at least (1 - β_c/β)^(d - 1)."""
        if self._bonds.negative:
            raise ValueError("coupling from the past needs a ferromagnet, and a coupling here is negative")
        critical, lengths = ising_transition(self.lattice, self._couplings), self._geometry.lengths
        if critical and self.beta > critical and not self.field and isinstance(self.coupling, float):
            area = math.prod(sorted(lengths)[:-1])
            if 2 * area * (1 - critical / self.beta) ** (len(lengths) - 1) > BARRIER:
                raise ValueError(TOO_COLD)
        return Past(self._geometry, tuple(self.beta * each for each in self._couplings), self.beta * self.field)

    def _blueprint(self, start: Any) -> Blueprint:
        bonds, static = self._bonds, Static(self._bonds)
        codes, exact = None, isinstance(start, str) and one_of("start", start, (*STARTS, "exact")) == "exact"
        if exact:
            first: Any = self._past()
        elif start is None or isinstance(start, str):
            codes = self._default_start() if start is None else spins.START_CODES[start]
            first = Partial(
                _start, Static((bonds, spins.RANDOM in codes)), np.bool_(start is None), np.array(codes, np.int32)
            )
        else:
            first = given_start(start, self._configuration, range(-1, 2, 2))
        order = self._order
        odd = (*(() if self.field else ("magnetization",)), *((order,) if bonds.staggered else ()))
        return Blueprint(
            self._configuration,
            first,
            Partial(_tally, static),
            Partial(_readout, static, np.array(self._strengths), self.field or None, self.beta),
            order=spins.TABLE,
            moments=("energy2", "magnetization2", "magnetization4", f"{order}2", f"{order}4"),
            derived=self._fluctuations(),
            odd=odd,
            mirror=(Partial(_swap_sublattices, static) if self.field else Partial(jnp.negative)) if odd else None,
            symmetric=exact or (codes is not None and max(codes) < 0),
            alternating=codes is not None and codes[0] != codes[1],
            check=_check_balance,
            bits=1,
            settled=(lambda: 0) if exact else None,
        )
