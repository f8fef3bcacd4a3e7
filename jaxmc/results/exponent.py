"""The dynamical exponent z, with the points and the fits that it rests on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmc.models.universality import critical_beta, off_critical
from jaxmc.parameters import parameters_of
from jaxmc.printing import printable
from jaxmc.results import frames, table
from jaxmc.results.campaign import RELAXATION, Campaign
from jaxmc.results.report import Report, fits_table, frame_of, named, omega_text
from jaxmc.results.scaling import in_equilibrium, in_relaxation, name_of
from jaxmc.results.sweep import short
from jaxmc.stats.averaging import average
from jaxmc.stats.estimate import fitted, with_error
from jaxmc.stats.powers import logarithm_fits
from jaxmc.updates import parts


@dataclass(frozen=True)
class Fit:
    """One row of the table of fits.

    Attributes:
        terms: Its corrections to scaling.
        smallest: The smallest size that it keeps, or for relaxation the earliest time.
        omega: The exponent of its corrections: the best one, if that is free. NaN if none of them has it.
        weight: Its share of the quoted z.
    """

    terms: int
    smallest: int
    omega: float
    z: float
    z_error: float
    chi2: float
    dof: int
    weight: float


class DynamicExponent(Report):
    """It prints as z, the measured points and the table of fits.

    Attributes:
        z: Its error covers the number of corrections and the choice of the smallest size, or the earliest time.
        method: "equilibrium" or "relaxation".
        fitted: Which time, or what else, was fitted.
        sizes: The length of each point.
        tau: In equilibrium, the array estimate of each point's time, in sweeps. Otherwise None.
        times: For relaxation, each point's time, in updates. Otherwise None.
        order: For relaxation, the array estimate of each point's order parameter. Otherwise None.
        omega: The static exponent of the corrections, or None if it was free.
        beta_over_nu: The static exponent that relaxation needs. Otherwise None.
        fits: All that were made.
        chi2, dof: Of the simplest fit that suffices.
        seconds: Spent on measurements, over all calls.
    """

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self.method, self.interrupted = campaign, campaign.settings["method"], campaign.interrupted
        self.model, self.update, self.seed = campaign.model, campaign.update, campaign.seed
        self._relaxing = relaxing = self.method == RELAXATION
        self._scaling = scaling = in_relaxation(campaign) if relaxing else in_equilibrium(campaign)
        self.fitted, self.sizes, self.omega = scaling.fitted, scaling.lengths, scaling.omega
        self.beta_over_nu, self.seconds = scaling.beta_over_nu, sum(size.seconds for size in campaign.sizes)
        x, y, covariance = scaling.points
        self._doubt = next(filter(None, (size.doubt for size in campaign.sizes)), "")
        self._values = fitted(y, np.sqrt(np.diag(covariance)), scaling.dof, self._doubt or scaling.doubt)
        self.tau, self.order = None if relaxing else self._values, self._values if relaxing else None
        self._name = "order" if relaxing else "tau"
        self.times = x.astype(int) if relaxing else None
        self._average = found = average(scaling.trials, 2 if relaxing else 1) if scaling.trials else None
        self.chi2, self.dof = (found.simplest.chi2, found.simplest.dof) if found else (math.nan, 0)
        self.fits = tuple(
            Fit(t.terms, int(t.smallest), t.omega, float(t.values[0]), float(t.errors[0]), t.chi2, t.dof, t.weight)
            for t in (found.trials if found else ())
        )
        z, error = (found.values[0], found.errors[0]) if found else (math.nan, math.nan)
        self.z = fitted(z, error, scaling.dof, off_critical(self.model) or self._doubt or self._reason())

    def _reason(self) -> str:
        found, scaling = self._average, self._scaling
        wider = "use a larger size" if self._relaxing else "give more or larger sizes"
        if not found:
            return f"too little has been measured for a fit: allow more time, or {wider}"
        if not found.fits:
            return (
                f"no form fits: the best has chi2 {self.chi2:.1f} for {self.dof} degrees of freedom, "
                f"so these points do not scale as a power. Check the temperature, or {wider}"
            )
        if not self._relaxing and (form := logarithm_fits(scaling.points, found.trials)):
            return f"a logarithm, tau = {form}, fits as well as a power, so z may be 0: these sizes cannot tell"
        if not found.checked and found.simplest.cut:
            return f"no form fits until so many points are dropped that none is left to test it: {wider}"
        if not found.checked:
            return f"there are too few points to test the corrections to scaling: allow more time, or {wider}"
        return scaling.doubt

    @property
    def reliable(self) -> bool:
        """Whether z is."""
        return bool(self.z.reliable)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or assumed."""
        unknown = critical_beta(self.model) is None and not off_critical(self.model)
        assumed = ["the critical point of this model is not known, so the error takes this beta to be exact"] * unknown
        return (*self._campaign.notes, *self._scaling.notes, *assumed)

    def _document(self) -> dict[str, Any]:
        document: dict[str, Any] = {"z": self.z} | named(self.model, self.update)
        del document["parameters"]["size"]
        facts = "method", "fitted", "omega", "beta_over_nu", "chi2", "dof", "seed", "seconds", "interrupted", "notes"
        points = self._facts() | {self._name: self._values}
        return (
            document
            | {name: getattr(self, name) for name in facts}
            | {"points": points, "fits": [*map(vars, self.fits)]}
        )

    def _facts(self) -> dict[str, Any]:
        if self._relaxing:
            return {"size": self.sizes, "time": self.times}
        by_length = {size.length: size for size in self._campaign.sizes}
        own = [by_length[length] for length in self.sizes]
        return {
            "size": self.sizes,
            "observable": [name_of(size.watched) for size in own],
            "chains": [size.chains for size in own],
            "thin": [size.thin for size in own],
            "steps": [size.lags.steps if size.lags else 0 for size in own],
            "seconds": [size.seconds for size in own],
        }

    def to_pandas(self) -> Any:
        """A row for each point, with `tau` or `order`, its error, and how it was measured."""
        return frame_of("point", self._facts(), {self._name: self._values})

    def save(self, path: Any) -> None:
        """Write a result file, which replaces any file of that name."""
        from jaxmc.results.stored import save

        save(path, self)

    def _statics(self) -> str:
        known = [f"beta/nu = {self.beta_over_nu:.4g}"] if self.beta_over_nu else []
        return ", ".join([*known, omega_text(self.omega)])

    def _points(self) -> table.Table:
        facts, rows = self._facts(), []
        effective = {
            point: with_error(z, error)
            for curve in self._scaling.effective
            for point, z, error in zip(curve.points[1:].tolist(), curve.z, curve.error, strict=True)
        }
        for i, (value, error) in enumerate(zip(self._values.mean, self._values.error, strict=True)):
            cells = [f"{own[i]:,.1f}" if name == "seconds" else short(own[i]) for name, own in facts.items()]
            rows.append((*cells, with_error(value, error), effective.get(i, "")))
        header = (*facts, self._name, "effective z")
        model = {name: frames.cell(value) for name, value in parameters_of(self.model).items() if name != "size"}
        tuned = self._campaign.sizes[0].update if rows else self.update
        unit = "sweeps" if math.isfinite(parts.sweeps(tuned, 1)) else "updates"
        heading = [
            ", ".join([self._campaign.settings["model"][0], *(f"{n} {short(v)}" for n, v in model.items())]),
            printable(repr(self.update)),
            f"method {self.method}, seed {self.seed}{' (interrupted)' * self.interrupted}",
            f"fitted: {printable(self.fitted)}" + ("" if self._relaxing else f", in {unit}"),
        ]
        return table.Table(heading, header, rows, [], len(header))

    def _tables(self) -> list[table.Table]:
        verdict = "reliable" if self.reliable else f"unreliable: {printable(self.z.reason)}"
        lines = [f"Note: {printable(note)}" for note in self.notes]
        lines.append(f"z = {with_error(self.z.mean, self.z.error)}, {verdict}")
        heading = [f"{self._scaling.form}, where {self._statics()}"]
        trials = self._average.trials if self._average else []
        smallest = "from t" if self._relaxing else "from L"
        return [self._points(), fits_table(heading, smallest, ["z"], trials, self.omega is None, lines)]
