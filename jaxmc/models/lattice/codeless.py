"""A user's lattice model as a file keeps it: its name, its parameters and its kind of spin, but not its energies."""

from dataclasses import dataclass, make_dataclass
from functools import cache
from typing import Any, NoReturn

from jaxmc.arguments import set_fields
from jaxmc.models.lattice.base import LatticeModel

OF_THE_BASE = ("size", "beta", "lattice", "boundary", "disorder")


@dataclass(frozen=True, repr=False)
class Codeless(LatticeModel):
    """A user's lattice model from a file. It serves tables, snapshots, reweighting and crossings, but cannot run."""

    def _examined(self) -> NoReturn:
        raise TypeError(f"{self!r} was read from a file, which holds none of its functions: give the original")

    def __reduce__(self) -> tuple[Any, ...]:
        return codeless, (type(self).__name__, self.spin, vars(self))  # its class was made on loading


@cache
def _kind(name: str, spin: Any, fields: tuple[str, ...]) -> Any:
    namespace = {"spin": spin, "__module__": "stored"}
    listed = [(field, Any) for field in fields]
    return make_dataclass(name, listed, bases=(Codeless,), namespace=namespace, frozen=True, kw_only=True, repr=False)


def codeless(name: str, spin: Any, parameters: dict[str, Any]) -> Codeless:
    """Make the model from hashable values. Those of one name, spin and set of fields can be compared."""
    model: Codeless = object.__new__(_kind(name, spin, tuple(each for each in parameters if each not in OF_THE_BASE)))
    set_fields(model, **parameters)
    return model
