"""The critical point and nu, from where the Binder cumulants of several sizes cross."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.printing import printable
from jaxmc.results.report import Report, fits_table, omega_text
from jaxmc.results.table import Table
from jaxmc.stats import Estimate
from jaxmc.stats.averaging import Trial, average
from jaxmc.stats.crossing import Curves, crossing_fits, first_guess
from jaxmc.stats.estimate import fitted, with_error


@dataclass(frozen=True)
class CrossingFit:
    """One row of the table of fits. It has the fields of a fit of z, with these values."""

    terms: int
    smallest: int
    omega: float
    beta: float
    beta_error: float
    nu: float
    nu_error: float
    chi2: float
    dof: int
    weight: float


def _fit(trial: Trial) -> CrossingFit:
    (beta, nu, _), (beta_error, nu_error, _) = trial.values.tolist(), trial.errors.tolist()
    found = beta, beta_error, nu, nu_error
    return CrossingFit(trial.terms, int(trial.smallest), trial.omega, *found, trial.chi2, trial.dof, trial.weight)


class Crossing(Report):
    """It prints as the table of fits and their average.

    Attributes:
        beta, temperature: The critical point.
        nu: The exponent of the correlation length.
        value: Of the observable at the crossing, for a large lattice.
        omega: The exponent of the corrections, or None if it was free.
        fits: All that were made.
        chi2, dof: Of the simplest fit that suffices.
    """

    def __init__(self, observable: str, curves: Curves, omega: float | None, dof: int, doubts: Any) -> None:
        """`curves` are against beta, and sorted by it. `doubts` has a reason, or none, for each of their points."""
        self.observable, self.omega, self._curves = observable, omega, curves
        self._guess = guess = first_guess(curves)
        self._window: Any
        self._window, trials = crossing_fits(curves, guess, omega) if guess else (np.ones(len(curves.x), bool), [])
        self._average = found = average(trials) if trials else None
        self.chi2, self.dof = (found.simplest.chi2, found.simplest.dof) if found else (math.nan, 0)
        self.fits = tuple(map(_fit, found.trials if found else ()))
        values, errors = (found.values, found.errors) if found else (np.full(3, np.nan),) * 2
        reason = next(filter(None, doubts[self._window]), "") if found else ""
        all_three = fitted(values, errors, dof, self._reason() or reason)
        self.beta, self.nu, self.value = (all_three[i] for i in range(3))
        self.temperature = fitted(1 / values[0], errors[0] / values[0] ** 2, dof, self.beta.reason)

    def _reason(self) -> str:
        found, x = self._average, self._curves.x
        if not self._guess:
            return "the curves do not clearly cross within this scan: widen it or move it, or lower the errors"
        if not found:
            return "no fit could be made: scan more temperatures near the crossing, with lower errors"
        if not found.fits:
            return (
                f"no form fits: the best has chi2 {self.chi2:.1f} for {self.dof} degrees of freedom. "
                "Scan more closely around the crossing, or use larger sizes"
            )
        if not x.min() <= found.values[0] <= x.max():
            return "the fitted crossing lies outside this scan: move the scan there"
        if not found.checked and found.simplest.level > 1:
            return "no form fits but the last that these sizes allow, so none is left to test it: add larger sizes"
        if not found.checked:
            return "there are too few sizes or temperatures to test the corrections to scaling: use four sizes or more"
        return ""

    @property
    def reliable(self) -> bool:
        """Whether the estimates are. They share one verdict."""
        return bool(self.beta.reliable)

    @property
    def _estimates(self) -> dict[str, Estimate]:
        return {name: getattr(self, name) for name in ("beta", "temperature", "nu", "value")}

    def _document(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("observable", "omega", "chi2", "dof")}
        return self._estimates | facts | {"fits": [*map(vars, self.fits)]}

    def to_pandas(self) -> Any:
        """A row for each of `beta`, `temperature`, `nu` and `value`."""
        import pandas as pd

        fields = "mean", "error", "dof", "reliable", "reason"
        rows = [{name: getattr(estimate, name) for name in fields} for estimate in self._estimates.values()]
        return pd.DataFrame(rows, pd.Index(list(self._estimates), name="quantity"))

    def _tables(self) -> list[Table]:
        curves, found, name = self._curves, self._average, printable(self.observable)
        lengths = ", ".join(f"{length:g}" for length in np.unique(curves.size))
        heading = [
            f"crossing of {name} at L = {lengths}; the fits use {self._window.sum():,} of {len(curves.x):,} points"
        ]
        if found:
            heading.append(
                f"{name} = f(u) + L^-omega g(u) + ..., with u = (beta - beta_c) L^(1/nu) and f of degree "
                f"{found.simplest.curve.degree}, where {omega_text(self.omega)}"
            )
        labels = "beta_c", "T_c", "nu", f"{name} at the crossing"
        lines = [
            f"{label} = {with_error(e.mean, e.error)}"
            for label, e in zip(labels, self._estimates.values(), strict=True)
            if found
        ]
        lines.append("reliable" if self.reliable else f"unreliable: {printable(self.beta.reason)}")
        return [
            fits_table(heading, "from L", ["beta_c", "nu"], found.trials if found else [], self.omega is None, lines)
        ]
