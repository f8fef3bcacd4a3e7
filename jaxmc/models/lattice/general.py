"""The blueprint of a lattice model that is known by its energies alone: its observables, its starts and its checks."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.arguments import one_of
from jaxmc.models.blueprint import STARTS, Start, Symmetry, given_start
from jaxmc.models.lattice.examining import Examined
from jaxmc.models.lattice.hamiltonian import Hamiltonian
from jaxmc.models.lattice.spin_kinds import Spin, real_type
from jaxmc.rng import START, Stream
from jaxmc.stats.estimate import Estimate
from jaxmc.tracing import Static

DIRECTION = "_direction"  # the probe: the first component of an order parameter that is a vector
ORDERED, ANY_UNIFORM, RANDOM = range(3)  # how a chain begins
CODES = {"ordered": (ORDERED, ORDERED), "random": (RANDOM, RANDOM), "both": (ORDERED, RANDOM)}
RULED_OUT = 16  # a phase with a weight below exp(-16) needs no chains of its own
ROUNDING = 1e-3  # of the variance of the energy, which the rounding of its sum may make up
RIVALS = (
    "chains that start in different ways stay in different phases or keep domain walls, so use tempering, a cluster "
    'update or a much longer warmup, or start="ordered" if you know that phase to be the stable one'
)
FRUSTRATED_RIVALS = (
    "the bonds are frustrated, and chains that start in different ways stay in different valleys of the energy, "
    "so use tempering or a much longer warmup"
)


def moments(energy: Array, order2: Array) -> dict[str, Array]:
    """The observables from which the specific heat, the susceptibility and the Binder cumulant are made."""
    return {"energy": energy, "energy2": energy**2, "magnetization2": order2, "magnetization4": order2**2}


def specific_heat(beta: float, sites: int, means: Mapping[str, Any]) -> Any:
    """The specific heat for each site, from the variance of the energy."""
    return beta * (beta * (sites * (means["energy2"] - means["energy"] ** 2)))


def susceptibility(beta: float, sites: int, order: str, means: Mapping[str, Any]) -> Any:
    """The susceptibility for each site, from the variance of the size of the order parameter with this name."""
    return beta * (sites * (means[f"{order}2"] - means[f"abs_{order}"] ** 2))


def cumulant(order: str, means: Mapping[str, Any]) -> Any:
    """Binder's cumulant of the order parameter with this name."""
    return 1 - means[f"{order}4"] / (3 * means[f"{order}2"] ** 2)


def staggered_moments(order: Array) -> dict[str, Array]:
    name = "staggered_magnetization"
    return {name: order, f"abs_{name}": abs(order), f"{name}2": order**2, f"{name}4": order**4}


def readout(sites: Static[int], tallies: Mapping[str, Any]) -> dict[str, Array]:
    """Turn the sums of `Hamiltonian.tally` into observables for each site."""
    each = jax.tree.map(lambda tally: tally / sites.value, dict(tallies))
    order = each["order"]
    square = (order**2).sum(0)
    observables = {"abs_magnetization": jnp.sqrt(square), **moments(each["energy"], square), **each["means"]}
    if len(order) == 1:
        observables["magnetization"] = order[0]
    else:
        observables |= {DIRECTION: order[0], "magnetization": order}
    if "staggered" in each:
        observables |= staggered_moments(each["staggered"])
    if "current" in each:
        observables |= {"bond_cosine": each["cosine"], "current2": sites.value * each["current"] ** 2}
    return observables


def energy_terms(tallies: Mapping[str, Array]) -> list[tuple[Any, Array]]:
    return [(np.float32(1), tallies["energy"])]


def _draw(setting: Static[tuple[Spin, tuple[int, ...]]], given: Any, stream: Stream, chains: int) -> Array:
    """Draw first configurations. `given` holds the codes of even and odd chains, the ordered spin, and its signs."""
    (spin, shape), (codes, ordered, signs) = setting.value, given
    code = codes[stream.parity(chains)][None]
    site = jnp.where(code == RANDOM, lax.broadcasted_iota(np.uint32, (math.prod(shape), chains), 0), 0)
    drawn = spin.shown(spin.random(stream.pair(chains, site, START), abs(ordered)))
    values = lax.select(
        jnp.broadcast_to(code == ORDERED, drawn.shape), jnp.broadcast_to(ordered[..., None, None], drawn.shape), drawn
    )
    return (values if signs is None else values * signs.astype(values.dtype)).T.reshape(chains, *shape, *spin.shape)


def _shuffled(values: Array, stream: Stream, chains: int) -> Array:
    """Give each chain these spins, in a random order of its own."""
    keys = stream.pair(chains, lax.iota(np.uint32, values.size)[:, None], START)
    order = lax.sort((*keys, jnp.broadcast_to(values.reshape(-1, 1), keys[0].shape)), 0, num_keys=2)[2]
    return order.T.reshape(chains, *values.shape)


def at_magnetization(examined: Examined, configuration: jax.ShapeDtypeStruct, magnetization: float) -> Start:
    """Return the most disordered start whose order parameter, or its first component, is as near to this as can be."""
    orders, sites = examined.orders[0].astype(float), configuration.size
    if not examined.spin.values:
        raise ValueError("start can be a magnetisation only for discrete spins")
    if not orders.min() - 1e-6 <= magnetization <= orders.max() + 1e-6:
        raise ValueError(f"start, as a magnetisation, must lie from {orders.min():.6g} to {orders.max():.6g}")
    low, high = -1e3, 1e3
    for _ in range(60):  # the shares of the values have the form exp(λ m), and their mean rises with λ
        tilt = (low + high) / 2 * orders / (np.ptp(orders) or 1)
        shares = np.exp(tilt - tilt.max()) / np.exp(tilt - tilt.max()).sum()
        low, high = ((low + high) / 2, high) if shares @ orders < magnetization else (low, (low + high) / 2)
    counts = np.floor(sites * shares + 1e-6).astype(int)
    counts[np.argsort(np.round(counts - sites * shares, 6), kind="stable")[: sites - counts.sum()]] += 1
    values = np.repeat(np.array(examined.spin.values, configuration.dtype), counts)
    return Start(Partial(_shuffled, values.reshape(configuration.shape)))


def start_of(start: Any, examined: Examined, hamiltonian: Hamiltonian, alike: bool) -> Start:
    """Return a user's start, or the default: uniform and at random in turn, or all uniform if `alike`."""
    spin, shape = hamiltonian.spin, hamiltonian.shape
    if not isinstance(start, str | None):
        given = given_start(start, jax.ShapeDtypeStruct((*shape, *spin.shape), spin.dtype))
        spin.check_start(given)
        return Start(given)
    default = ANY_UNIFORM, ANY_UNIFORM if alike else RANDOM
    codes = default if start is None else CODES[one_of("start", start, STARTS)]
    bonds = hamiltonian.ends.shape[1] if hamiltonian.weights is None else abs(hamiltonian.weights).sum()
    ordered, signs = examined.ordered(bonds / math.prod(shape)), hamiltonian.signs if start is None else None
    source = Partial(_draw, Static((spin, shape)), (np.array(codes, np.int32), ordered, signs))
    two = codes[0] != codes[1]
    return Start(source, symmetric=ORDERED not in codes, alternating=two, rivals=RIVALS * (two and start is None))


def _has_random_field(hamiltonian: Hamiltonian) -> bool:
    return hamiltonian.sample is not None and hamiltonian.sample.fields is not None


def is_contested(examined: Examined, hamiltonian: Hamiltonian, beta: float) -> bool:
    """Return whether a cold model may have phases with weight that no symmetry makes of its ordered one."""
    fields, sites = hamiltonian.fields, math.prod(hamiltonian.shape)
    weights = np.ones(hamiltonian.ends.shape[1]) if hamiltonian.weights is None else hamiltonian.weights
    if weights.min() < 0 or (fields is not None and np.ptp(fields)) or _has_random_field(hamiltonian):
        return True
    if not examined.spin.values:
        return examined.mirror() is None
    field = 0 if fields is None else fields.sum() * examined.spin.probes()
    excess = beta * (weights.sum() * np.diagonal(examined.bonds) + sites * examined.sites - field).astype(float)
    excess, sizes = excess - excess.min(), np.linalg.norm(examined.orders, axis=0)
    equivalent = (excess < 1e-3) & np.isclose(sizes, sizes[excess.argmin()], rtol=1e-4)
    uniform = np.diagonal(examined.bonds).min() <= examined.bonds.min()  # or else neighbours prefer to differ
    return bool(not uniform or (~equivalent & (excess < RULED_OUT)).any())


def _permuted(spin: Static[Spin], images: Array, configuration: Array) -> Array:
    return images[spin.value.held(configuration)[0]]


def symmetry_of(examined: Examined, hamiltonian: Hamiltonian) -> Symmetry:
    """Return a symmetry under which the order parameter averages to 0, if the energies show one."""
    mirror, spin, components = examined.mirror(), examined.spin, len(examined.orders)
    if (
        mirror is None
        or (hamiltonian.fields is not None and hamiltonian.fields.any())
        or _has_random_field(hamiltonian)
    ):
        return Symmetry()
    odd = ["magnetization"] + [DIRECTION] * (components > 1)
    odd += ["staggered_magnetization"] * (hamiltonian.signs is not None)
    if not spin.values:
        return Symmetry(tuple(odd), Partial(jnp.negative))
    return Symmetry(tuple(odd), Partial(_permuted, Static(spin), np.array(spin.values, spin.dtype)[mirror]))


def _check_rounding(dtype: Any, estimates: Mapping[str, Estimate]) -> str:
    energy, eps, finer = estimates["energy"], np.finfo(dtype).eps, "set jax_enable_x64" * (dtype == np.float32)
    if 0 < ROUNDING * energy.error**2 * energy.ess < (eps * energy.mean) ** 2:
        advice = " or ".join(filter(None, ["take a constant off the energies", finer]))
        return f"{dtype} is too coarse for an energy that fluctuates this little: {advice}"
    if any(0 < each.error < eps * abs(each.mean) for each in (energy, estimates["magnetization2"])):
        advice = " or ".join(filter(None, ["raise the temperature", finer]))
        return f"the spins hardly move, so the error bars are smaller than the rounding of {dtype}: {advice}"
    return ""


def rounding_check() -> Any:
    """Return the check that the sums over the lattice are precise enough for their fluctuations."""
    return partial(_check_rounding, real_type())
