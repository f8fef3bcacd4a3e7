"""Two peaks in the distribution of the energy, as a first-order transition has them."""

import math
from typing import Any

import numpy as np
import scipy

from jaxmc.results import frames, table
from jaxmc.results.report import Report
from jaxmc.stats.estimate import Estimate, fitted
from jaxmc.stats.resampling.groups import jackknife_error
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import serious
from jaxmc.studies.density.result import DensityOfStates

SMOOTHING = 1 / 5  # of the spectrum's scatter; with the widest gap between levels, it evens out their comb
PEAK = 1e-3  # of the highest probability, that a second peak must reach
SHALLOWEST = 0.1  # barrier that counts, beyond three errors
KNOTS = 400


class TwoPhases(Report):
    """Where an ordered and a disordered phase coexist on this lattice. Each attribute is an estimate.

    Attributes:
        beta, temperature: The point at which the two peaks have equal weights.
        latent_heat: The difference of their mean energies there, per site.
        barrier: The logarithm of the height of the peaks over that of the valley, where the peaks are equally high.
        interface_tension: The barrier over the area of two cross-sections, in cells. It is NaN unless the lattice is
            periodic.
    """

    def __init__(self, estimates: dict[str, Estimate]) -> None:
        self._estimates = estimates
        self.beta, self.temperature, self.latent_heat, self.barrier, self.interface_tension = estimates.values()

    @property
    def reliable(self) -> bool:
        """Whether the density of states is reliable between the two phases."""
        return bool(self.beta.reliable)

    def _document(self) -> dict[str, Any]:
        return dict(self._estimates)

    def to_pandas(self) -> Any:
        """Return a row for each of the estimates."""
        return frames.of_quantities(self._estimates)

    def _tables(self) -> list[table.PrintedTable]:
        verdicts, finite = table.Verdicts(), {n: own for n, own in self._estimates.items() if math.isfinite(own.mean)}
        rows = [(name, table.fitted_text(own), verdicts.of(own)) for name, own in finite.items()]
        heading = ["the energy has two peaks, as at a first-order transition"]
        return [table.PrintedTable(heading, ("quantity", "value(error)", "verdict"), rows, verdicts.notes(), 1)]


def _specific_heat_peak(energy: Floats, log_g: Floats) -> float:
    """Return the positive β at which the variance of the energy, times β², is largest."""
    width = np.ptp(energy) / (4 * KNOTS)
    steepest = np.max((log_g[1:] - log_g[0]) / np.maximum(energy[1:] - energy[0], width))
    low, high = 0.0, 2 * max(steepest, 0)
    for _ in range(3):
        betas = np.linspace(low, high, KNOTS)
        chances = scipy.special.softmax(log_g - np.outer(betas, energy), 1)
        best = int(np.argmax(betas**2 * (chances @ energy**2 - (chances @ energy) ** 2)))
        low, high = betas[max(best - 1, 0)], betas[min(best + 1, KNOTS - 1)]
    return float(betas[best])


def _balanced(energy: Floats, log_g: Floats, below: Any, beta: Any) -> tuple[Floats, Floats]:
    """Find where the levels `below` the valley have half of the weight. Return that β and the latent heat, by row."""
    for _ in range(20):
        sides = [log_g[:, side] - np.outer(beta, energy[side]) for side in (below, ~below)]
        low, high = (
            scipy.special.softmax(own, 1) @ energy[side] for own, side in zip(sides, (below, ~below), strict=True)
        )
        beta = beta + (scipy.special.logsumexp(sides[1], 1) - scipy.special.logsumexp(sides[0], 1)) / (high - low)
    return beta, high - low


def two_phases_of(density: DensityOfStates) -> TwoPhases | None:
    """Look for two peaks near the largest specific heat, and return None if there is no clear valley."""
    energy, log_g, spectrum = density.energy, density._log_g, density._walk.spectrum
    if len(energy) < 3:
        return None
    knots, beta = np.linspace(energy[0], energy[-1], 4 * KNOTS), _specific_heat_peak(energy, log_g[0])
    width = max(SMOOTHING * spectrum.scatter * spectrum.unit, np.diff(energy).max())

    def smoothed(rows: Floats, beta: float, places: Floats) -> Floats:
        kernel = np.exp(-(((energy[:, None] - places) / width) ** 2) / 2)
        logarithms: Floats = np.log(scipy.special.softmax(rows - beta * energy, -1) @ kernel + 1e-300)
        return logarithms

    for _ in range(4):  # tilt the distribution until its peaks are equally high
        curve = smoothed(log_g[0], beta, knots)
        rims = np.minimum(np.maximum.accumulate(curve), np.maximum.accumulate(curve[::-1])[::-1])
        valley = int(np.argmax(depths := np.where(rims > curve.max() + math.log(PEAK), rims - curve, 0)))
        if not depths[valley]:
            return None
        peaks = [int(curve[:valley].argmax()), valley + int(curve[valley:].argmax())]
        beta += float(np.diff(curve[peaks])[0] / np.diff(knots[peaks])[0])
    (first, last), middle = knots[peaks], knots[valley]
    heights, share = smoothed(log_g, beta, knots[[peaks[0], valley, peaks[1]]]).T, (middle - first) / (last - first)
    barrier = (1 - share) * heights[0] + share * heights[2] - heights[1]
    if barrier[0] - 3 * jackknife_error(barrier) < SHALLOWEST:
        return None
    betas, latent = _balanced(energy, log_g, energy < middle, np.full(len(log_g), beta))
    geometry, doubt = density.model._geometry, serious(density.log_g._doubt[(energy >= first) & (energy <= last)])
    area = math.prod(sorted(geometry.lengths)[:-1]) if geometry.periodic else math.nan
    values = betas, 1 / betas, latent / geometry.sites, barrier, barrier / (2 * area)
    names = "beta", "temperature", "latent_heat", "barrier", "interface_tension"
    estimates = (fitted(each[0], jackknife_error(each), density._dof, doubt) for each in values)
    return TwoPhases(dict(zip(names, estimates, strict=True)))
