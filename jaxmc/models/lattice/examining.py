"""From a model's methods to its `Energies`. Trying them on a set of spins shows their faults and symmetries."""

import re
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import NDArray

from jaxmc.arguments import array_text, set_fields
from jaxmc.compiling import droppable
from jaxmc.models.lattice.hamiltonian import Energies
from jaxmc.models.lattice.spin_kinds import Spin, real_type
from jaxmc.parameters import parameters_of
from jaxmc.tracing import Static, Traced, remembered, traced

METHODS = {"bond_energy": 2, "site_energy": 1, "order_parameter": 1, "_site_means": 1}  # and their numbers of spins
SLOW = re.compile(r"= (?:sin|cos|tan|tanh|atan2|exp|log|log1p|pow|rem|gather|dynamic_slice)\b")  # in a jaxpr
TOLERANCE = 2e-5  # of an energy, relatively: some tens of roundings in float32
MODEST = 4  # a real spin up to this size must have a finite energy; beyond it an overflow is no fault


def _float_fields(model: Any) -> list[str]:
    return [each.name for each in fields(model) if isinstance(getattr(model, each.name), float)]


def _call(setting: Static[tuple[Any, str]], numbers: Array, *spins: Array) -> Any:
    """Call a method of a model, whose fields that are floats are replaced by these numbers."""
    model, method = setting.value
    set_fields(bound := copy(model), **dict(zip(_float_fields(model), jnp.unstack(numbers), strict=True)))
    return jax.tree.map(jnp.asarray, getattr(bound, method)(*spins))


def _traced(model: Any, method: str, examples: list[Any]) -> Traced:
    """Trace a method of a user's model, and refuse it in the user's terms if that fails."""
    name, own = f"{type(model).__name__}.{method}", Partial(_call, Static((model, method)))
    try:
        function = traced(name, own, *examples, of="bond" if METHODS[method] == 2 else "site")
    except TypeError as error:
        if not isinstance(error.__cause__, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
            raise
        floats = " and ".join(f"self.{each}" for each in _float_fields(model) if each != "beta")
        raise TypeError(
            f"{name} needs the value of a spin or of a parameter, as an `if`, a list's index or a function of math or "
            f"NumPy does. It runs on many at once, so the spins{' and ' * bool(floats)}{floats} are JAX arrays there: "
            "use jnp.where(condition, a, b), jnp.array(table)[index], and the functions of jax.numpy"
        ) from error
    output, most = function.output, 1 if method == "order_parameter" else 0
    if method != "_site_means" and (getattr(output, "ndim", 2) > most or not output.size or output.dtype.kind == "c"):
        given = f"{output.dtype} of shape {output.shape}" if hasattr(output, "shape") else type(output).__name__
        wanted = "a real number or a vector for one site" if most else "one real number"
        raise TypeError(f"{name} must return {wanted}, not {given}" + ": sum over the components" * (not most))
    return function


def _functions(model: Any, spin: Spin, numbers: Any) -> tuple[list[Partial], bool]:
    """Return the model's four functions, and whether they are slow to work out. A built-in model's need no tracing."""
    if type(model).__module__.startswith("jaxmc."):
        return [Partial(_call, Static((model._formula(), method))) for method in METHODS], False
    one, functions, slow = jax.ShapeDtypeStruct(spin.shape, spin.dtype), [], False
    for method, spins in METHODS.items():
        function = _traced(model, method, examples := [numbers, *[one] * spins])
        functions.append(Partial(function))
        slow = slow or bool(spin.values and SLOW.search(str(jax.make_jaxpr(function.function)(*examples))))
    return functions, slow


@droppable(jax.jit)
def _on_probes(energies: Energies, probes: Array) -> tuple[Array, Array, Array]:
    spins = energies.spin.held(probes.T)
    pairs = (tuple(part[:, None] for part in spins), tuple(part[None] for part in spins))
    return energies.bond(*pairs), energies.site(spins), jnp.stack(energies.order(spins))


def _close(a: NDArray[Any], b: NDArray[Any]) -> NDArray[np.bool_]:
    """Compare energies, up to rounding. Those that have overflowed count as alike."""
    finite = np.isfinite(a) & np.isfinite(b)
    with np.errstate(invalid="ignore"):
        return np.asarray(~finite | (abs(a - b) <= TOLERANCE * (abs(a) + abs(b) + np.median(abs(a[finite])))))


@dataclass(frozen=True)
class Examined:
    """A model's energies, with their values on the probes of its kind of spin."""

    energies: Energies
    bonds: NDArray[Any]  # (probes, probes)
    sites: NDArray[Any]  # (probes,)
    orders: NDArray[Any]  # (components, probes)

    @property
    def spin(self) -> Spin:
        return self.energies.spin

    def _invariant(self, mirror: NDArray[np.intp]) -> bool:
        bonds, sites = self.bonds[mirror][:, mirror], self.sites[mirror]
        return bool(_close(self.bonds, bonds).all() and _close(self.sites, sites).all())

    def mirror(self) -> NDArray[np.intp] | None:
        """Return a permutation of the probes that keeps the energy and makes the mean of the order parameter 0."""
        for mirror in self.spin.mirrors():
            images = [mirror]
            while (images[-1] != np.arange(len(mirror))).any():
                images.append(mirror[images[-1]])
            mean = np.mean([self.orders[:, image] for image in images], 0)
            if (abs(mean) <= TOLERANCE * abs(self.orders).max()).all() and self._invariant(mirror):
                return mirror
        return None

    def embeds(self) -> bool:
        """Return whether reflecting all spins keeps the energy, and reflecting one against its like costs some."""
        probes = self.spin.probes()
        if self.spin.shape:  # the energy must fall as the scalar product rises, and depend on nothing else
            bonds = self.bonds.ravel()[np.argsort(probes @ probes.T, axis=None)]
            falling = (np.diff(bonds) <= TOLERANCE * abs(bonds).max()).all()
            return bool(falling and _close(self.sites, np.full_like(self.sites, self.sites[0])).all())
        mirror = next(self.spin.mirrors())
        if not np.allclose(probes[mirror], -probes) or not self._invariant(mirror):
            return False
        cheaper = (self.bonds <= self.bonds[mirror]) | _close(self.bonds, self.bonds[mirror])
        return bool(cheaper[np.outer(probes, probes) > 0].all())

    def ordered(self, bonds_per_site: float) -> NDArray[Any]:
        """Return the value of the uniform state of lowest energy. Among equals it has the largest order parameter."""
        with np.errstate(invalid="ignore"):
            uniform = np.nan_to_num(bonds_per_site * np.diagonal(self.bonds) + self.sites, nan=np.inf)
        lowest = np.flatnonzero(uniform <= uniform.min() + TOLERANCE * abs(uniform.min()))
        best = self.spin.probes()[lowest[self.orders[0, lowest].argmax()]]
        return np.asarray(best if self.spin.bounded or 0 < abs(best) < MODEST**3 else 1, self.spin.dtype)


def _refuse_faults(name: str, examined: Examined, at_other_beta: Callable[[], Any]) -> None:
    probes, spin = examined.spin.probes(), examined.spin
    modest = spin.bounded | (abs(probes.reshape(len(probes), -1)).max(1) <= MODEST)

    def spins(place: Any) -> str:
        return ", ".join(array_text(probes[i], precision=3) for i in place)

    tables = {"bond_energy": examined.bonds, "site_energy": examined.sites, "order_parameter": examined.orders.sum(0)}
    for method, table in tables.items():
        tested = np.outer(modest, modest) if table.ndim == 2 else modest
        for place in np.argwhere(~np.isfinite(table) & tested)[:1]:
            raise ValueError(
                f"{name}.{method}({spins(place)}) is {table[*place]}, and must be finite for all values of the spin"
            )
    for a, b in np.argwhere(~_close(examined.bonds, examined.bonds.T))[:1]:
        raise ValueError(
            f"{name}.bond_energy must be symmetric, since a bond has no direction: it is {examined.bonds[a, b]:.6g} "
            f"for ({spins([a, b])}) and {examined.bonds[b, a]:.6g} for ({spins([b, a])})"
        )
    if not all(
        np.array_equal(*pair, equal_nan=True) for pair in zip(at_other_beta()[:2], tables.values(), strict=False)
    ):
        raise ValueError(f"the energies of {name} must not depend on beta: the weight exp(-beta H) brings that in")


def examine(model: Any, spin: Spin) -> Examined:
    """Check a model's methods, and return its energies."""
    names = _float_fields(model)
    numbers = np.array([getattr(model, name) for name in names], real_type())
    shaping = {name: value for name, value in parameters_of(model).items() if name not in (*names, "disorder")}
    only_fields = len(vars(model)) == len(fields(model))
    plain = only_fields and all(isinstance(value, int | str | None) for value in shaping.values())
    key = (type(model), *names, *shaping.items()) if plain else None
    functions, slow = remembered(key, lambda: _functions(model, spin, numbers))
    energies, probes = Energies(numbers, *functions, None, spin), spin.probes().astype(spin.dtype)  # type: ignore[call-arg, arg-type]
    bonds, sites, orders = jax.device_get(_on_probes(energies, probes))

    examined = Examined(
        replace(energies, tables=(bonds.ravel(), sites, orders)) if slow else energies, bonds, sites, orders
    )
    hotter = replace(energies, numbers=numbers + (np.array(names) == "beta").astype(numbers.dtype))
    _refuse_faults(type(model).__name__, examined, lambda: jax.device_get(_on_probes(hotter, probes)))
    return examined
