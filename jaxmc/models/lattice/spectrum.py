"""The even grid on which all energies of a model of discrete spins lie, if there is one."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jaxmc.models.lattice.base import LatticeModel

MAX_LEVELS = 2**16
FINEST = 10**4  # the largest denominator of the ratio of two steps in the energy
ROUNDING = 2e-6  # of a model's energies in float32, relatively


class Spectrum(NamedTuple):
    """Level k has the energy `lowest` + k `unit`. Many levels may hold no state."""

    lowest: float
    unit: float
    levels: int
    scatter: float  # in levels: about the change of the energy when a sublattice is drawn afresh


def _unit(steps: Any) -> float | None:
    """Return the largest number of which all these positive ones are whole multiples, or None."""
    denominator, smallest = 1, float(steps.min())
    for ratio in (steps / smallest).tolist():
        fractions = (Fraction(ratio).limit_denominator(limit) for limit in (10, 100, 1000, FINEST))
        near = next((each for each in fractions if abs(each - ratio) < ROUNDING * ratio), None)
        if near is None or (denominator := math.lcm(denominator, near.denominator)) > FINEST:
            return None
    return smallest / denominator


def _tidy(value: float) -> float:
    """Undo the rounding to float32 of a number that was typed with a few digits."""
    return short if abs((short := float(f"{value:.5g}")) - value) < ROUNDING * abs(value) else value


def spectrum_of(model: LatticeModel) -> Spectrum:
    """Find a model's grid of energies, or refuse it."""
    advice = "anneal gives ln Z and the entropy of any model"
    if not model._values:
        raise ValueError(f"a density of states needs discrete spins, unlike those of {type(model).__name__}: {advice}")
    examined, weights, present = model._examined(), model._graph.weights, model._on_sites.present
    field = np.zeros(model._geometry.sites)
    if (own := model._hamiltonian(examined).fields) is not None:
        field += own[:, 0]
    if model._on_sites.fields is not None:
        field += model._on_sites.fields
    sites = (examined.sites - np.outer(field, model._values))[slice(None) if present is None else present]
    bonds = np.unique(examined.bonds).astype(float)
    steps = np.concatenate(
        [np.outer(np.unique(abs(weights)), bonds - bonds[0]).ravel(), (sites - sites[:, :1]).ravel()]
    )
    steps = np.unique(abs(steps[abs(steps) > ROUNDING * abs(steps).max(initial=0)]))
    if not len(steps):
        raise ValueError(f"all states of {model!r} have the same energy")
    unit, width = _unit(steps), abs(weights).sum() * np.ptp(bonds) + np.ptp(sites, axis=1).sum()
    if unit is None or width / unit >= MAX_LEVELS:
        raise ValueError(
            f"the energies of this model lie on no even grid of at most {MAX_LEVELS:,} levels, as those of couplings "
            f"and fields in simple ratios do: {advice}"
        )
    lowest = np.minimum(weights * bonds[0], weights * bonds[-1]).sum() + sites.min(1).sum()
    unit, variance = _tidy(unit), (weights**2).sum() * np.ptp(bonds) ** 2 + (np.ptp(sites, axis=1) ** 2).sum()
    whole = unit * round(lowest / unit)
    lowest = whole if abs(whole - lowest) <= ROUNDING * width else lowest
    return Spectrum(float(lowest), unit, round(width / unit) + 1, max(math.sqrt(variance) / (2 * unit), 1.0))
