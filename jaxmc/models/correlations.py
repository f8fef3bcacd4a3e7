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

from jaxmc.lattice import Lattice
from jaxmc.models import Ising, Model, Potts
from jaxmc.models.blueprint import Blueprint
from jaxmc.models.ising import Bonds
from jaxmc.rng import U
from jaxmc.stats.counting import count_differing, count_values
from jaxmc.tracing import Static


@dataclass(frozen=True)
class Spins:
    lattice: Lattice
    q: int
    ising: Bonds | None


def _power(lattice: Lattice, counts: Array) -> Array:
    """Σ over colours of |Σ exp(ikx)|² over their sites, for the longest wave along the first axis.

    `counts` is (colours, layers, chains), where the sites of a cell lie in layers of their own.
    """
    length = lattice.lengths[0]
    phases = 2 * np.pi / length * np.add.outer(np.arange(length), lattice.cell.heights).reshape(1, -1, 1)
    counts = counts.astype(np.float32)
    counts -= counts[:, :1]  # no wave sees a constant, and it would cost digits
    cosine, sine = ((counts * wave(phases).astype(np.float32)).sum(1) for wave in (np.cos, np.sin))
    return (cosine**2 + sine**2).sum(0)


def _survey(setting: Static[Spins], configurations: Array, kept: Array | None) -> dict[str, Array]:
    """It counts on the rows that the kernel has `kept`, if any, since 32 chains may share a word there."""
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
        return tallies | {"power": _power(lattice, counts.reshape(q, -1, chains))}
    down = lax.map(lambda layer: count_differing([(layer, jnp.zeros_like(layer))], lanes), layers)
    return tallies | {"power": 2 * _power(lattice, down.reshape(1, -1, chains))}


def _readout(setting: Static[Spins], readout: Partial, tallies: dict[str, Array]) -> dict[str, Array]:
    sites, q = setting.value.lattice.sites, setting.value.q
    observables: dict[str, Array] = readout(tallies)
    return observables | {
        "correlation": 1 - q * tallies["unlike_at"] / (sites * (q - 1)),
        "structure_factor": q * tallies["power"] / (sites * (q - 1)),
    }


def _length(order: str, polarised: bool, sites: int, wavenumber: float, means: Mapping[str, Any]) -> Any:
    uniform = sites * (means[f"{order}2"] - (means[order] ** 2 if polarised else 0))
    square = uniform / means["structure_factor"] - 1
    return np.sign(square) * np.sqrt(abs(square)) / wavenumber  # noise can make the square negative


def with_correlations(model: Model, blueprint: Blueprint) -> Blueprint:
    if not isinstance(model, Ising | Potts):
        raise ValueError(f"correlations are those of an Ising or a Potts model, and {type(model).__name__} has none")
    lattice, order = model._geometry, model._order
    spins = Spins(lattice, 2, model._bonds) if isinstance(model, Ising) else Spins(lattice, model.q, None)
    polarised = isinstance(model, Ising) and order not in blueprint.odd
    wavenumber = 2 * math.sin(math.pi / lattice.lengths[0]) / lattice.cell.spacing
    length = partial(_length, order, polarised, lattice.sites, wavenumber)
    return replace(
        blueprint,
        survey=Partial(_survey, Static(spins)),
        surveyed=("structure_factor", "correlation"),
        readout=Partial(_readout, Static(spins), blueprint.readout),
        order=(*blueprint.order, "correlation_length"),
        moments=(*blueprint.moments, "structure_factor"),
        derived={**blueprint.derived, "correlation_length": length},
    )
