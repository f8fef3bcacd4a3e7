"""Rings of XY and Heisenberg spins, whose transfer operators have Bessel functions as their eigenvalues."""

from typing import Any

import numpy as np
import scipy

from jaxmc.models.lattice.heisenberg import Heisenberg
from jaxmc.models.lattice.xy import XY


def _orders(model: Any) -> tuple[Any, Any, Any]:
    """Number the eigenvalues, and return the orders of their Bessel functions and their multiplicities."""
    counts = np.arange(40 + 10 * int(model.beta**0.5))
    if model._spin.shape == (2,):
        return counts, counts, np.minimum(counts + 1, 2)
    return counts, counts + 0.5, 2 * counts + 1


def log_partition(model: Any) -> float | None:
    """Return ln Z, or None unless the model is XY or Heisenberg on a periodic chain."""
    if not isinstance(model, XY | Heisenberg) or model._has_own_energy:
        return None
    if model.lattice != "chain" or not model._geometry.periodic:
        return None
    beta, length, (_, orders, multiplicities) = model.beta, model._geometry.sites, _orders(model)
    values, factor = scipy.special.ive(orders, beta), 1 if isinstance(model, XY) else np.sqrt(np.pi / (2 * beta))
    largest = length * (beta + np.log(factor * values[0]))
    return float(model._log_states() + largest + np.log(multiplicities @ (values / values[0]) ** length))


def ring_energy(model: Any) -> float:
    """Return the energy per site of an XY or a Heisenberg model on a periodic chain, with β above 0."""
    beta, length, (counts, orders, multiplicities) = model.beta, model._geometry.sites, _orders(model)
    values, next_values = scipy.special.ive(orders, beta), scipy.special.ive(orders + 1, beta)
    slopes = next_values + counts / beta * values
    weights = multiplicities * (values / values[0]) ** (length - 1)
    return float(-(weights @ slopes) / (weights @ values))
