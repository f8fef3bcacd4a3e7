"""Transfer matrices: exact moments of a strip or a slab, whose cross-section is small and whose length is free.

An observable X that is a sum over the layers has the generating function Z(t) = Tr Π (T exp(tX)). Each factor is held
as its Taylor series in t, with matrices as coefficients, so the moments of X come out of matrix products alone.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from jaxmc.geometry.lattice import Lattice
from jaxmc.models.base import require_built_in_weight
from jaxmc.models.lattice.ising import Ising
from jaxmc.models.lattice.potts import Potts
from jaxmc.stats.streaming.accumulator import Floats

MAX_STATES = 1024  # of one layer; the time grows as the cube
Series = list[Floats]  # the coefficients of t^0, t^1, ...


def _product(left: Series, right: Series) -> Series:
    """Multiply two series, and rescale the product so that a long one cannot overflow."""
    terms = [sum(left[i] @ right[k - i] for i in range(k + 1)) for k in range(len(left))]
    scale = np.max(terms[0]) or 1
    return [np.asarray(term / scale) for term in terms]


def _power(series: Series, count: int) -> Series:
    """Raise a series to the power `count` by repeated squaring, up to a constant factor."""
    if count == 1:
        return series
    even = _power(_product(series, series), count // 2)
    return _product(even, series) if count % 2 else even


def _layer_sites(model: Ising | Potts) -> int:
    """Return the number of sites in a layer across the longest axis."""
    return int(model._geometry.sites // max(model._geometry.lengths))


def _is_narrow(model: Ising | Potts) -> bool:
    """Return whether a layer has few enough configurations for a transfer matrix."""
    return (width := _layer_sites(model)) <= 64 and len(model._values) ** width <= MAX_STATES


class _Layers:
    """A lattice as a ring of equal layers along its longest axis. Matrices are indexed by two neighbouring layers."""

    def __init__(self, model: Ising | Potts) -> None:
        lattice, q = model._geometry, len(model._values)
        self.axis = int(np.argmax(lattice.lengths))
        self.length, self.sites = lattice.lengths[self.axis], lattice.sites
        width = _layer_sites(model)
        if not _is_narrow(model):
            raise ValueError(
                f"a layer across this model's longest axis has {q}^{width} configurations; "
                f"a transfer matrix takes at most {MAX_STATES:,}"
            )
        colours = np.arange(q**width)[:, None] // q ** np.arange(width) % q
        self.spins = np.array(model._values)[colours]  # (states, sites of a layer)
        self.energies = self._energies(model)
        self.weights = np.exp(-model.beta * (self.energies - self.energies.min()))

    def _energies(self, model: Ising | Potts) -> Floats:
        """Return the energy within a layer plus that of its bonds to the next, for each pair of configurations.

        The bonds are read from a lattice of four layers, in which the next layer is not also the one before.
        """
        lengths = model._geometry.lengths
        short = Lattice(model.lattice, (*lengths[: self.axis], 4, *lengths[self.axis + 1 :]))
        first, second = self.split(np.arange(short.sites).reshape(short.shape))[:2].tolist()
        spins = {site: self.spins[:, None, i] for i, site in enumerate(first)}
        spins |= {site: self.spins[None, :, i] for i, site in enumerate(second)}
        energies = np.zeros((len(self.spins),) * 2)
        for bond, ends in zip(short.cell.bonds, short.bonds(), strict=True):
            for a, b in ends.T.tolist():
                if a in spins and b in spins and (a in first or b in first):
                    energies += model._couplings[bond.direction] * model.bond_energy(spins[a], spins[b])
        energies -= getattr(model, "field", 0.0) * self.spins.sum(1, keepdims=True)
        return energies

    def split(self, values: Any) -> Any:
        """Rearrange an array in the shape of a configuration as (layers, sites of a layer)."""
        return np.moveaxis(values, self.axis, 0).reshape(values.shape[self.axis], -1)

    def moments(self, cycle: list[Any], highest: int) -> list[float]:
        """Return the moments 0 to `highest` of a sum over the layers, per site.

        `cycle` holds the terms of successive layers, and is repeated along the lattice.
        """
        factors = [
            [self.weights * (term / self.sites) ** k / math.factorial(k) for k in range(highest + 1)] for term in cycle
        ]
        traces = [float(np.trace(term)) for term in _power(reduce(_product, factors), self.length // len(cycle))]
        if traces[0] < 1e-250:
            raise ValueError(
                "beta is too large for the transfer matrix of this frustrated model: its weights underflow"
            )
        return [math.factorial(k) * trace / traces[0] for k, trace in enumerate(traces)]


def _ising_order(model: Ising, layers: _Layers) -> dict[str, float]:
    """Return the first, second and fourth moments of the magnetisation, and of the staggered one if there is one."""
    spins, means = layers.spins, dict[str, float]()
    patterns = {"magnetization": np.ones((1, spins.shape[1]))}
    if model._bonds.staggered:
        ground = layers.split(np.broadcast_to(model._bonds.pattern(), model._geometry.shape))
        patterns["staggered_magnetization"] = ground[: 2 - layers.length % 2]
    for name, pattern in patterns.items():
        _, mean, square, _, fourth = layers.moments([(spins @ signs)[:, None] for signs in pattern], 4)
        polarised = model.field and name == "magnetization"
        means |= {name: mean if polarised else 0.0, f"{name}2": square, f"{name}4": fourth}
    return means


def _potts_order(q: int, layers: _Layers) -> dict[str, float]:
    """Return ⟨m²⟩ and ⟨m⁴⟩ of a Potts model.

    With x the excess of a colour's fraction over 1/q, m² is q Σ x² / (q - 1). All colours are alike, so two suffice.
    """
    first, second = (((layers.spins == colour) - 1 / q).sum(1, keepdims=True) for colour in (0, 1))
    own, together, apart = (layers.moments([term], 4) for term in (first, first + second, first - second))
    mixed = (together[4] + apart[4] - 4 * own[4]) / 12  # ⟨x₀² x₁²⟩
    scale = q / (q - 1)
    return {"magnetization2": scale * q * own[2], "magnetization4": scale**2 * q * (own[4] + (q - 1) * mixed)}


def log_partition(model: Any) -> float | None:
    """Return ln Z, or None if the model has no transfer matrix that is small enough, or its weights underflow."""
    if not (isinstance(model, Ising | Potts) and model._regular):
        return None
    model._check_energies()
    if not _is_narrow(model):
        return None
    with np.errstate(over="ignore", under="ignore"):
        layers = _Layers(model)
        power, logarithm = layers.weights, 0.0
        for digit in f"{layers.length:b}"[1:]:  # by repeated squaring, with the scale kept apart
            power = power @ power @ layers.weights if digit == "1" else power @ power
            if (scale := power.max()) < 1e-250:
                return None
            power, logarithm = power / scale, 2 * logarithm + math.log(scale)
    if (trace := np.trace(power)) < 1e-250:
        return None
    return float(logarithm + math.log(trace) - model.beta * layers.length * layers.energies.min())


def transfer_matrix(model: Ising | Potts) -> dict[str, float]:
    """The observables of a strip or a slab of any length, except `susceptibility` and the absolute values.

    A layer across the longest axis may have at most 1024 configurations: ten Ising spins, or six of three colours.
    """
    if not isinstance(model, Ising | Potts):
        raise TypeError(f"model must be an Ising or a Potts model, not {model!r}")
    require_built_in_weight(model, "the transfer matrix")
    model._check_energies()
    if not model._regular:
        raise ValueError("a transfer matrix needs a periodic lattice, one field for all sites and no coupling2")
    with np.errstate(over="ignore", under="ignore"):
        layers = _Layers(model)
        energy = layers.moments([layers.energies], 1)[1]
        # The variance is taken about the mean, where it loses no digits.
        variance = layers.moments([layers.energies - energy * layers.sites / layers.length], 2)[2]
        order = _ising_order(model, layers) if isinstance(model, Ising) else _potts_order(model.q, layers)
    means = {"energy": energy, "energy2": energy**2 + variance, **order}
    heat = model.beta * (model.beta * (layers.sites * variance))
    return means | {"specific_heat": heat, "binder": model._fluctuations()["binder"](means)}
