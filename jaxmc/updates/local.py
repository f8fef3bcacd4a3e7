"""Sweeps that change one spin of a lattice at a time, and the settings in which they are not ergodic."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy

from jaxmc.arguments import flag, one_of, real_number, rounded, set_fields, whole_number
from jaxmc.models.base import Model
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.parameters import QUIET
from jaxmc.rng import MAX_INDEX
from jaxmc.updates.base import CALM_ROUNDS, MAX_ROUNDS, PILOT_CHAINS, RULES, Tuning, TuningRound, Update

ORDERS = ("checkerboard", "sequential", "random")
ALTERNATIVE = "use HeatBath() or Metropolis(lazy=True)"
TINY_SITES, TINY_LENGTH = 36, 4  # below either, the states that plain Metropolis never reaches carry real weight
AUTO = "auto"  # a half-width that is still to be tuned
ACCEPTANCE = 0.45  # to which the half-width is tuned
PILOT_SPINS = 2**16  # in a pilot, which on a large lattice has fewer chains
MAX_HEAT_BATH = 64  # values of a spin whose weights are all worked out
RARE = 0.05  # β N times the largest coupling, below which the shortest warm-up leaves the parity of the start


def check_addresses(model: LatticeModel, times: int, name: str) -> None:
    """Refuse an update whose `times` random words for each site would overflow the stream's 32-bit address."""
    if model._geometry.sites * times > MAX_INDEX:
        raise ValueError(f"size is too large: the sites times the {name} may be at most {MAX_INDEX:,}")


def kept_parity(model: LatticeModel) -> str:
    """The flaw of a move that always flips one spin of two values, if the model is so hot that no flip is refused."""
    if len(model._values) == 2 and model.beta * model._geometry.sites * model._strongest() < RARE:
        return (
            f"this hot, every move flips exactly one spin, so the number that are down keeps its parity: {ALTERNATIVE}"
        )
    return ""


class LatticeUpdate(Update):
    """An update that fits every lattice model, and by default visits each spin once."""

    _reads_density = False
    _knows_samples = True

    @classmethod
    def _fits(cls, model: Model, blueprint: Blueprint) -> bool:
        return isinstance(model, LatticeModel)

    def _sweeps(self, cluster_fraction: Any) -> Any:
        return 1.0


@dataclass(frozen=True, repr=False)
class Metropolis(LatticeUpdate):
    """One sweep of N visits, in each of which a spin is offered another state.

    Args:
        order: "checkerboard" (one sublattice after the other), "sequential" (row by row) or "random" (each chain
            picks its own sites).
        hits: Attempts on each spin before moving on.
        lazy: Propose among all states, the current one included.
        rule: "metropolis" accepts with min(1, r), and "barker" with r/(1 + r).
        half_width: For continuous spins, the largest step, or about the largest turn in radians. By default it is
            tuned before the warm-up, and then frozen.
    """

    _tunable = ("half_width",)

    order: str = "checkerboard"
    hits: int = 1
    lazy: bool = False
    rule: str = "metropolis"
    half_width: Any = field(default=None, kw_only=True, metadata=QUIET)

    def __post_init__(self) -> None:
        one_of("order", self.order, ORDERS)
        one_of("rule", self.rule, RULES)
        set_fields(self, hits=whole_number("hits", self.hits, 1, 1024), lazy=flag("lazy", self.lazy))
        if self.half_width is not None and self.half_width != AUTO:
            set_fields(self, half_width=real_number("half_width", self.half_width, positive=True))

    def _site_order(self) -> str:
        return self.order

    def _completed(self, model: LatticeModel, blueprint: Blueprint) -> Update:
        check_addresses(model, self.hits, "hits")
        if model._values and self.half_width is not None:
            raise ValueError(f"half_width is for continuous spins, and those of {type(model).__name__} are discrete")
        if not model._values and self.lazy:
            raise ValueError(f"lazy is for discrete spins, and those of {type(model).__name__} are continuous")
        return self if model._values or self.half_width else replace(self, half_width=AUTO)

    def _is_open(self) -> bool:
        return bool(self.half_width == AUTO)

    def _guess(self) -> Update:
        return replace(self, half_width=1.0)

    def _hotter(self, share: float) -> Update:
        return self if self.half_width is None else replace(self, half_width=self.half_width / share**0.5)

    def _pilot(self, model: Any, blueprint: Blueprint) -> tuple[Blueprint, int]:
        return blueprint, min(max(PILOT_SPINS // model._geometry.sites, 4), PILOT_CHAINS)

    def _tuning(self, blueprint: Blueprint) -> Tuning:
        """Scale the width to the best acceptance, which for a Gaussian is about 2 Φ(-c width)."""
        width, calm, target = 1.0, 0, ACCEPTANCE * (2 / 3 if self.rule == "barker" else 1)
        for _ in range(MAX_ROUNDS):
            acceptance = (yield TuningRound(replace(self, half_width=width), 16, "acceptance")).mean
            factor = scipy.special.ndtri(target / 2) / scipy.special.ndtri(np.clip(acceptance, 1e-30, 0.98) / 2)
            wider = float(np.clip(width * factor, 1e-25, min(blueprint.hamiltonian.spin.widest, 1e25)))
            width, calm = wider, calm + 1 if abs(np.log(wider / width)) < 0.1 else 0
            if calm == CALM_ROUNDS:
                break
        return replace(self, half_width=rounded(width, 3))

    def _always_flips(self, model: LatticeModel) -> bool:
        """Whether a flip that costs nothing is certain."""
        return not self.lazy and self.rule == "metropolis" and len(model._values) == 2

    def _cycling(self, model: LatticeModel) -> str:
        """Name the setting in which certain flips trap some states for ever, if this is one."""
        if not self._always_flips(model):
            return ""
        if self.order != "random":
            return "plain Metropolis in a fixed order"
        return "" if self.hits % 2 else "plain Metropolis with an even number of hits"

    def _breakdown(self, model: LatticeModel) -> str:
        if not (setting := self._cycling(model)):
            return ""
        bonds = (
            np.bincount(model._graph.edges[model._graph.weights != 0].ravel()).max(initial=0)
            if not model._regular
            else sum(bool(model._couplings[d]) for d in model._geometry.slots)
        )
        if model.beta == 0 or not bonds:
            return f"{setting} is not ergodic where beta times the coupling is 0; {ALTERNATIVE}"
        if bonds <= 2:
            return f"{setting} is not ergodic where the couplings form one-dimensional chains; {ALTERNATIVE}"
        return ""

    def _missed_states(self, model: LatticeModel) -> str:
        if not (setting := self._cycling(model)):
            return kept_parity(model) if self._always_flips(model) else ""
        lattice = model._geometry
        if model._diluted:
            return f"{setting} flips a spin between empty sites at every visit, so it misses states: {ALTERNATIVE}"
        if not lattice.lengths:
            return f"{setting} can miss some states of a graph: {ALTERNATIVE}"
        connected = lattice.joined_sites(tuple(d for d in lattice.directions if model._couplings[d]))
        tiny = connected < TINY_SITES or min(lattice.lengths) < TINY_LENGTH
        small = f"{setting} misses some states of a lattice this small: {ALTERNATIVE}"
        return self._breakdown(model) or (small if tiny else "")


@dataclass(frozen=True)
class HeatBath(LatticeUpdate):
    """One sweep of N visits, in each of which a spin is drawn afresh, given its neighbours.

    Args:
        order: "checkerboard", "sequential" or "random", as for `Metropolis`.
    """

    order: str = "checkerboard"

    def __post_init__(self) -> None:
        one_of("order", self.order, ORDERS)

    def _site_order(self) -> str:
        return self.order

    @classmethod
    def _fits(cls, model: Any, blueprint: Blueprint) -> bool:
        return super()._fits(model, blueprint) and bool(model._values)

    def _completed(self, model: LatticeModel, blueprint: Blueprint) -> Update:
        check_addresses(model, 1, "hits")
        if not model._regular and len(model._values) > MAX_HEAT_BATH:
            raise ValueError(f"update: HeatBath takes at most {MAX_HEAT_BATH} values of a spin here; use Metropolis()")
        return self


@dataclass(frozen=True)
class Overrelaxation(LatticeUpdate):
    """One checkerboard sweep that reflects each continuous spin: a vector about the sum of its neighbours, and a real
    one about the minimum of its energy. It needs another update beside it, in a `Cycle`.
    """

    @classmethod
    def _fits(cls, model: Any, blueprint: Blueprint) -> bool:
        return super()._fits(model, blueprint) and not model._values

    def _site_order(self) -> str:
        return "checkerboard"

    def _missed_states(self, model: LatticeModel) -> str:
        return "overrelaxation alone keeps the energy, or nearly so: put Metropolis() with it in a Cycle"


@dataclass(frozen=True)
class Kawasaki(LatticeUpdate):
    """One sweep over the bonds, in each of which two discrete spins change places with the chance r/(1 + r).

    It keeps the magnetisation of the start. That is 0 unless `start` gives a number or a configuration.
    """

    _keeps_counts = True

    def _completed(self, model: LatticeModel, blueprint: Blueprint) -> Update:
        if model._diluted:
            raise ValueError("update: Kawasaki cannot pass spins across empty sites, so it does not fit vacancies")
        return self

    def _missed_states(self, model: LatticeModel) -> str:
        apart = not model._geometry.lengths and not model._graph._is_connected()
        return "no spin can pass between the parts of this graph, so each keeps its own magnetisation" * apart

    @classmethod
    def _fits(cls, model: Any, blueprint: Blueprint) -> bool:
        return super()._fits(model, blueprint) and bool(model._values)
