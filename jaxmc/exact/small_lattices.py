"""Sums over every configuration of a small lattice."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxmc.models import Ising, Potts
from jaxmc.models.blueprint import PROBE

MAX_STATES = 2**26
BATCH = 2**16


@jax.jit
def _observables(tally: Partial, readout: Partial, configurations: Array) -> Any:
    tallies = jax.vmap(tally, out_axes=-1)(configurations)
    return readout(jax.tree.map(lambda counts: counts.astype(jnp.float64), tallies))


def enumeration(model: Ising | Potts) -> dict[str, float]:
    """Every observable of an Ising or Potts model with at most 2²⁶ configurations."""
    if not isinstance(model, Ising | Potts):
        raise TypeError(f"model must be an Ising or a Potts model, not {model!r}")
    lattice, q = model._geometry, model.q if isinstance(model, Potts) else 2
    if lattice.sites > 64 or q**lattice.sites > MAX_STATES:
        raise ValueError(f"model has {q}^{lattice.sites} configurations; enumeration takes at most {MAX_STATES:,}")
    blueprint, states = model._blueprint(None), q**lattice.sites
    places = q ** np.arange(lattice.sites, dtype=np.int32)
    lowest, sums = [], []
    with jax.enable_x64(True), np.errstate(over="ignore"):
        for first in range(0, states, BATCH):
            colours = np.arange(first, min(first + BATCH, states), dtype=np.int32)[:, None] // places % q
            configurations = (colours if isinstance(model, Potts) else 1 - 2 * colours).reshape(-1, *lattice.shape)
            values = jax.device_get(_observables(blueprint.tally, blueprint.readout, configurations))
            lowest.append(values["energy"].min())  # weights are relative to it, so that none overflows
            weights = np.exp(-model.beta * (lattice.sites * (values["energy"] - lowest[-1])))
            sums.append([weights.sum(), *(weights @ value for value in values.values())])
        norm, *totals = np.exp(-model.beta * (lattice.sites * (np.array(lowest) - min(lowest)))) @ np.array(sums)
    means = {name: float(total / norm) for name, total in zip(values, totals, strict=True)}
    means |= dict.fromkeys(blueprint.odd, 0.0) | {name: function(means) for name, function in blueprint.derived.items()}
    return {name: mean for name, mean in means.items() if not name.startswith(PROBE)}
