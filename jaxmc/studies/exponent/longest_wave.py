"""The slowest mode under an update that conserves the order parameter: its longest wave along the first axis."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxmc.engine.point import Point
from jaxmc.models.blueprint import PROBE
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.models.lattice.hamiltonian import Hamiltonian
from jaxmc.models.lattice.spin_kinds import real_type
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.updates.base import Update

WAVE = f"{PROBE}wave"
# The wave's decay becomes one exponential only after about its time, where reading it takes fifty times as long. So its
# time is read between these fractions of itself at every size, which by dynamic scaling grows with the same z.
WINDOW = (1 / 16, 3 / 16)
PER_TIME = 32  # lags, so that the window begins at the second


def is_conserved(model: LatticeModel) -> bool:
    """Whether exchanging spins keeps the model's order parameter. It does not keep a staggered one."""
    return model._order == "magnetization"


def is_measured(model: LatticeModel, update: Update, observable: str | None) -> bool:
    """Whether z comes from the longest wave: the update keeps the order parameter, and no observable was named."""
    return update._conserves() and is_conserved(model) and not observable


def check_wave(model: LatticeModel) -> None:
    if not model._geometry.wraps_first_axis:
        raise ValueError(
            "this update keeps the magnetisation, so z comes from its longest wave along the first axis, which must "
            "be periodic: change the boundary, or name an observable"
        )


def equal_shares(model: LatticeModel) -> float:
    """Return the magnetisation of a start in which all values of the spin are equally common."""
    return round(float(model._examined().orders[0].mean()), 6)


def unequal_values(model: LatticeModel) -> str:
    """Say why equal shares of a spin's values may not be critical, or return "" for two values or symmetric ones."""
    examined = model._examined()
    energies = np.column_stack([np.sort(examined.bonds), examined.sites])
    if len(energies) == 2 or np.allclose(energies, energies[0], atol=1e-4 * np.ptp(examined.bonds)):
        return ""
    return (
        "this update keeps the share of each value of the spin, and no symmetry makes the equal shares of its start "
        "those of the critical point, so z may belong to no transition"
    )


def _waves(model: LatticeModel) -> Floats:
    """Return the cosine and the sine of the longest wave, as (waves, sites), along each axis that is like the first."""
    lattice = model._geometry
    alike = lattice.name in ("square", "cubic") and lattice.periodic and isinstance(lattice.size, int)
    *cells, place = np.indices((*lattice.lengths, lattice.basis)).reshape(-1, lattice.sites)
    positions = np.array(cells if alike and len(set(model._couplings)) == 1 else cells[:1], float)
    phases = 2 * np.pi / lattice.lengths[0] * (positions + np.array(lattice.cell.heights)[place])
    waves: Floats = np.concatenate([np.cos(phases), np.sin(phases)]) / lattice.sites
    return waves


def _survey(hamiltonian: Hamiltonian, waves: Array, configurations: Array, _: Any) -> dict[str, Array]:
    order = hamiltonian.energies.order(hamiltonian.held(configurations))[0]
    return {WAVE: jnp.matmul(waves, order, precision=lax.Precision.HIGHEST)}


def _readout(readout: Partial, tallies: dict[str, Array]) -> dict[str, Array]:
    return {**readout(tallies), WAVE: tallies[WAVE]}


def with_wave(point: Point, model: LatticeModel) -> Point:
    """Add the observable `WAVE`: the amplitudes of the longest wave of the order parameter's first component."""
    measurement = point.blueprint.measurement
    survey = Partial(_survey, model._hamiltonian(model._examined()), _waves(model).astype(real_type()))
    measurement = replace(measurement, survey=survey, readout=Partial(_readout, measurement.readout))
    return replace(point, blueprint=replace(point.blueprint, measurement=measurement))
