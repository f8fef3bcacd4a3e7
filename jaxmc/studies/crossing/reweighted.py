"""The crossing of reweighted curves, each of which counts by its value and its slope at the transition."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.printing import printable
from jaxmc.stats.fits.averaging import Average
from jaxmc.stats.fits.finite_size import Powers, critical_near, doubt_about
from jaxmc.stats.verdict.doubt import Doubt, Kind
from jaxmc.studies.crossing.result import Crossing


def _with_nu(crossing: Any, slope: Any) -> Any:
    """Return a fit or an average of β_c and the value, with nu from the same kind of fit of the slope between them."""
    power, error = (slope.values[0], slope.errors[0]) if slope else (np.nan, np.nan)
    values, errors = np.insert(crossing.values, 1, 1 / power), np.insert(crossing.errors, 1, error / power**2)
    return replace(crossing, values=values, errors=errors)


class ReweightedCrossing(Crossing):
    """The crossing of reweighted curves. A curve's points share their samples, so the errors come from its runs."""

    def _fitted(self) -> tuple[Average | None, Powers, Doubt | None]:
        points, (size, x, _, _) = self._points, self._curves
        if not self._guess:
            return None, self._powers([], None), Doubt(Kind.NO_CROSSING)
        curves, crossing = critical_near(points.curves, self._guess.centre, points.ladders)
        powers = self._powers(curves, crossing)
        if not crossing:
            return None, powers, Doubt(Kind.CROSSING_OUTSIDE)
        distance, self._window = abs(x - crossing.values[0]), np.zeros(len(x), bool)
        for own in (np.flatnonzero(size == curve.length) for curve in curves):
            self._window[own[np.argsort(distance[own])[: max(len(own) // 2, 3)]]] = True
        slope = powers.slope.average
        alike = {(trial.terms, trial.smallest): trial for trial in (slope.trials if slope else ())}
        trials = [_with_nu(trial, alike.get((trial.terms, trial.smallest))) for trial in crossing.trials]
        return replace(_with_nu(crossing, slope), trials=trials), powers, doubt_about(crossing, self.observable)

    def _doubt_about_nu(self, powers: Powers) -> Doubt | None:
        return doubt_about(powers.slope.average, "nu")

    def _form(self, averaged: Average) -> str:
        return f"the reweighted {printable(self.observable)} = a + c L^-omega + ... at beta_c, with nu from its slope"
