"""The spin correlation function along the first axis, and the second-moment correlation length.

Ising spins count as two colours: with q = 2 the Potts correlation (q δ(s, s') - 1)/(q - 1) is s s'.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from jaxmc.stats.counting import count_true, count_values
from jaxmc.tracing import Static


@dataclass(frozen=True)
class Spins:
    lattice: Lattice
    q: int
    ising: Bonds | None


def _power(lattice: Lattice, q: int, colours: Array) -> Array:
    """Σ over colours of |Σ exp(ikx)|² over their sites, for the longest wave along the first axis."""
    length, chains = lattice.lengths[0], colours.shape[-1]
    layers = colours.reshape(length, -1, lattice.basis, chains).swapaxes(0, 1)
    counts = count_values(layers.reshape(len(layers), -1), q).reshape(q, -1, chains).astype(np.float32)
    phases = 2 * np.pi / length * np.add.outer(np.arange(length), lattice.cell.heights).reshape(1, -1, 1)
    counts -= counts[:, :1]  # no wave sees a constant, and it would cost digits
    cosine, sine = ((counts * wave(phases).astype(np.float32)).sum(1) for wave in (np.cos, np.sin))
    return (cosine**2 + sine**2).sum(0)


def _survey(setting: Static[Spins], configurations: Array) -> dict[str, Array]:
    lattice, q, ising = setting.value.lattice, setting.value.q, setting.value.ising

    def colours_of(s: Array) -> Array:
        return (s < 0 if ising else s).astype(U).reshape(len(s), -1).T

    colours, layer = colours_of(configurations), lattice.sites // lattice.lengths[0]
    twice = jnp.concatenate([colours, colours])

    def like(distance: Array) -> Array:
        return count_true([colours == lax.dynamic_slice_in_dim(twice, distance * layer, len(colours))])

    ordering = colours_of(configurations * ising.pattern()[None]) if ising and ising.staggered else colours
    return {"like_at": lax.map(like, jnp.arange(lattice.lengths[0] // 2 + 1)), "power": _power(lattice, q, ordering)}


def _readout(setting: Static[Spins], readout: Partial, tallies: dict[str, Array]) -> dict[str, Array]:
    sites, q = setting.value.lattice.sites, setting.value.q
    observables: dict[str, Array] = readout(tallies)
    return observables | {
        "correlation": (q * tallies["like_at"] - sites) / (sites * (q - 1)),
        "structure_factor": q * tallies["power"] / (sites * (q - 1)),
    }


def with_correlations(model: Model, blueprint: Blueprint) -> Blueprint:
    if not isinstance(model, Ising | Potts):
        raise ValueError(f"correlations are those of an Ising or a Potts model, and {type(model).__name__} has none")
    lattice, order = model._geometry, model._order
    spins = Spins(lattice, 2, model._bonds) if isinstance(model, Ising) else Spins(lattice, model.q, None)
    polarised = isinstance(model, Ising) and order not in blueprint.odd
    wavenumber = 2 * math.sin(math.pi / lattice.lengths[0]) / lattice.cell.spacing

    def length(means: Mapping[str, Any]) -> Any:
        uniform = lattice.sites * (means[f"{order}2"] - (means[order] ** 2 if polarised else 0))
        square = uniform / means["structure_factor"] - 1
        return np.sign(square) * np.sqrt(abs(square)) / wavenumber  # noise can make the square negative

    return replace(
        blueprint,
        survey=Partial(_survey, Static(spins)),
        surveyed=("structure_factor", "correlation"),
        readout=Partial(_readout, Static(spins), blueprint.readout),
        order=(*blueprint.order, "correlation_length"),
        moments=(*blueprint.moments, "structure_factor"),
        derived={**blueprint.derived, "correlation_length": length},
    )
