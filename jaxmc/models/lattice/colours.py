"""What Ising and Potts share. On a periodic lattice their kernels count whole numbers, and need no energies.

On any other geometry they are lattice models like all others.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from jaxmc.models.base import built_in_base, overrides, refusal
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.lattice.base import ENERGIES, LatticeModel, temperature_of
from jaxmc.models.lattice.examining import Examined, examine
from jaxmc.models.lattice.walls import Ordered
from jaxmc.parameters import QUIET

WIDE = 8  # cells, from which the corners and edges of an open lattice turn over often enough to be seen


@dataclass(frozen=True, init=False, repr=False)
class Colours(LatticeModel):
    """The base of Ising and Potts. Each gives `_counting_blueprint`, `_guarded` and `_ordered` for regular lattices."""

    # With no default these key the stream at every value, as seeded runs have always had it.
    beta: float = field()
    lattice: str = field()
    boundary: Any = field(default="periodic", kw_only=True, metadata=QUIET)
    temperature: ClassVar[Any]

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Leave a subclass's `__post_init__` as it is, since these constructors check their own arguments."""
        super(LatticeModel, cls).__init_subclass__(**keywords)
        cls._keep_text()

    def __post_init__(self) -> None:  # type: ignore[override]
        """Do nothing, for a subclass whose constructor `dataclass` has written."""

    @property  # type: ignore[no-redef]
    def temperature(self) -> float:
        return float(temperature_of(self))

    @property
    def _regular(self) -> bool:
        return bool(self._geometry.periodic) and not self._disorder

    @property
    def _has_own_energy(self) -> bool:
        return False

    def _check_energies(self) -> None:
        base = built_in_base(self).__name__
        for method in ENERGIES:
            if overrides(self, method):
                raise refusal(self, method, base, "subclass LatticeModel instead")

    def _check_overrides(self) -> None:
        super()._check_overrides()
        if overrides(self, "order_parameter"):
            warnings.warn(str(refusal(self, "order_parameter", "jaxmc", "subclass LatticeModel")), stacklevel=4)

    def _examined(self) -> Examined:
        """Its kernels have the built-in energies written into them, so these are the built-in model's too."""
        built_in: Any = object.__new__(built_in_base(self))
        vars(built_in).update(
            {name: getattr(self, name) for name in built_in.__dataclass_fields__ if name in vars(self)}
        )
        return examine(built_in, built_in._spin)

    @property
    def _values(self) -> Sequence[int]:
        raise NotImplementedError

    @property
    def _gap(self) -> float:
        """The energy that it takes to break a satisfied bond of weight 1."""
        raise NotImplementedError

    @property
    def _breaking(self) -> tuple[float, ...]:
        """For each direction, the energy that it takes to break a satisfied bond."""
        return tuple(self._gap * abs(coupling) for coupling in self._couplings)

    def _strongest(self) -> float:
        return max(abs(each) for each in (*self._couplings, self._field)) if self._regular else super()._strongest()

    def _preferred_updates(self) -> tuple[str, ...]:
        return ("HeatBath",) if self._regular or len(self._values) <= 16 else ("Metropolis",)

    def _kernel_kinds(self) -> tuple[str, ...]:
        name = built_in_base(self).__name__
        place = "with disorder" if self._disorder else "on a graph"
        return (name, "Colours") if self._regular else (f"{name} {place}", "Colours on a graph", "LatticeModel")

    def _cluster_flaw(self) -> str:
        return ""

    def _ordered(self) -> Ordered:
        raise NotImplementedError

    def _starts_alike(self) -> bool:
        lengths = self._geometry.lengths
        wide = len(lengths) > 1 and min(lengths) >= WIDE and not (self._field or self._frustrated or self._no_scaling())
        return wide and not self._disorder and self._ordered().is_bulky()

    def _counting_blueprint(self, start: Any) -> Blueprint:
        raise NotImplementedError

    def _blueprint(self, start: Any) -> Blueprint:
        self._check_energies()
        return self._counting_blueprint(start) if self._regular else super()._blueprint(start)

    def _guarded(self, blueprint: Blueprint, start: Any) -> Blueprint:
        raise NotImplementedError

    def _for_local_moves(self, blueprint: Blueprint, start: Any) -> Blueprint:
        return self._guarded(blueprint, start) if self._regular else blueprint
