"""The spin correlation function along the first axis, and the second-moment correlation length.

Ising spins count as two colours: with q = 2 the Potts correlation (q δ(s, s') - 1)/(q - 1) is s s'.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.counting import column_sums, count_differing, count_values, total
from jaxmc.geometry.lattice import Lattice
from jaxmc.models.blueprint import Blueprint, Outline
from jaxmc.models.lattice.hamiltonian import Hamiltonian
from jaxmc.models.lattice.ising_bonds import Bonds
from jaxmc.rng import U
from jaxmc.tracing import Static


@dataclass(frozen=True)
class _Setting:
    lattice: Lattice
    q: int
    ising: Bonds | None


def wave_power(lattice: Lattice, counts: Array) -> Array:
    """Σ over colours of |Σ exp(ikx)|² over their sites, for the longest wave along the first axis.

    `counts` is (colours, layers, chains), where the sites of a cell lie in layers of their own.
    """
    length = lattice.lengths[0]
    phases = 2 * np.pi / length * np.add.outer(np.arange(length), lattice.cell.heights).reshape(1, -1, 1)
    counts = counts if counts.dtype.kind == "f" else counts.astype(np.float32)
    counts -= counts[:, :1]  # no wave sees a constant, and it would cost digits
    cosine, sine = ((counts * wave(phases).astype(np.float32)).sum(1) for wave in (np.cos, np.sin))
    return (cosine**2 + sine**2).sum(0)


def _survey(setting: Static[_Setting], configurations: Array, kept: Array | None) -> dict[str, Array]:
    """Tally the correlations of a tile, on the rows that its kernel has `kept` if it has any: those may be packed."""
    lattice, q, ising, chains = setting.value.lattice, setting.value.q, setting.value.ising, len(configurations)
    plain = (configurations < 0 if ising else configurations).astype(U).reshape(chains, -1).T
    rows = plain if kept is None else kept
    lanes, length = chains // rows.shape[1], lattice.lengths[0]

    def unlike(shifted: Array, _: None) -> tuple[Array, Array]:
        return jnp.roll(shifted, lattice.sites // length, 0), count_differing([(rows, shifted)], lanes)

    tallies = {"unlike_at": lax.scan(unlike, rows, length=length // 2 + 1)[1]}
    if ising and ising.staggered:
        rows = rows ^ ising.ground_rows(lanes == 32)
    layers = rows.reshape(length, -1, lattice.basis * rows.shape[1])
    if not ising:
        counts = lax.map(lambda layer: count_values(layer, q), layers).swapaxes(0, 1)
        return tallies | {"power": wave_power(lattice, counts.reshape(q, -1, chains))}
    down = lax.map(lambda layer: count_differing([(layer, jnp.zeros_like(layer))], lanes), layers)
    return tallies | {"power": 2 * wave_power(lattice, down.reshape(1, -1, chains))}


def _readout(setting: Static[_Setting], readout: Partial, tallies: dict[str, Array]) -> dict[str, Array]:
    sites, q = setting.value.lattice.sites, setting.value.q
    observables: dict[str, Array] = readout(tallies)
    return observables | {
        "correlation": 1 - q * tallies["unlike_at"] / (sites * (q - 1)),
        "structure_factor": q * tallies["power"] / (sites * (q - 1)),
    }


def _survey_order(
    lattice: Static[Lattice], hamiltonian: Hamiltonian, configurations: Array, _: Any
) -> dict[str, Array]:
    """Tally the correlations of any order parameter, from the plain configurations of a tile."""
    order = hamiltonian.energies.order(hamiltonian.held(configurations))
    length, chains = lattice.value.lengths[0], len(configurations)

    if (present := hamiltonian.present) is not None:
        order = [jnp.tile(present, (1, chains // present.shape[1])) * part for part in order]

    def products(shifted: list[Array], _: None) -> tuple[list[Array], Array]:
        sums = column_sums(total(a * b for a, b in zip(order, shifted, strict=True)))
        return [jnp.roll(part, lattice.value.sites // length, 0) for part in shifted], sums

    signed = jnp.stack(order if hamiltonian.signs is None else [hamiltonian.signs * order[0]])
    layers = (
        signed.reshape(len(signed), length, -1, lattice.value.basis, chains).sum(2).reshape(len(signed), -1, chains)
    )
    return {
        "products": lax.scan(products, order, length=length // 2 + 1)[1],
        "power": wave_power(lattice.value, layers),
    }


def _readout_order(sites: Static[int], readout: Partial, tallies: dict[str, Array]) -> dict[str, Array]:
    observables: dict[str, Array] = readout(tallies)
    return observables | {
        "correlation": tallies["products"] / sites.value,
        "structure_factor": tallies["power"] / sites.value,
    }


def _length(order: str, polarised: bool, sites: int, wavenumber: float, waves: str, means: Mapping[str, Any]) -> Any:
    square = means[f"{order}2"]
    if polarised:
        mean = means[order]
        square = square - ((mean**2).sum(0) if np.ndim(mean) > np.ndim(square) else mean**2)
    square = sites * square / means[waves] - 1
    return square / (abs(square) ** 0.5 + (square == 0)) / wavenumber  # noise can make the square negative


def length_function(lattice: Lattice, order: str, polarised: bool, waves: str = "structure_factor") -> Any:
    """Return the correlation length as a function of the means. A `polarised` order parameter has a mean of its own."""
    wavenumber = 2 * math.sin(math.pi / lattice.lengths[0]) / lattice.cell.spacing
    return partial(_length, order, polarised, lattice.sites, wavenumber, waves)


def _added(blueprint: Blueprint, survey: Partial, readout: Partial, length: Any) -> Blueprint:
    outline, surveyed = blueprint.outline, ("structure_factor", "correlation")
    return replace(
        blueprint,
        measurement=replace(blueprint.measurement, survey=survey, surveyed=surveyed, readout=readout),
        outline=Outline(
            (*outline.order, "correlation_length"),
            (*outline.moments, "structure_factor"),
            {**outline.derived, "correlation_length": length},
        ),
    )


def of_colours(model: Any, ising: Bonds | None, blueprint: Blueprint) -> Blueprint:
    """Add the correlation function and length to a periodic Ising or Potts model. `ising` is None for Potts."""
    spins = Static(_Setting(model._geometry, len(model._values), ising))
    length = length_function(model._geometry, model._order, model._polarised(blueprint.symmetry.odd))
    return _added(blueprint, Partial(_survey, spins), Partial(_readout, spins, blueprint.measurement.readout), length)


def of_order(geometry: Any, order: str, polarised: bool, blueprint: Blueprint) -> Blueprint:
    """Add the correlation function and length of the order parameter to a model that is known by its energies."""
    if not geometry.wraps_first_axis:
        raise ValueError("correlations are measured along the first axis of a lattice, which must be periodic")
    survey = Partial(_survey_order, Static(geometry), blueprint.hamiltonian)
    readout = Partial(_readout_order, Static(geometry.sites), blueprint.measurement.readout)
    return _added(blueprint, survey, readout, length_function(geometry, order, polarised))
