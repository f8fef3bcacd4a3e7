"""The dynamical exponent z, with the points and the fits that it rests on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmc.parameters import parameters_of
from jaxmc.printing import printable
from jaxmc.results import frames, table
from jaxmc.results.dataset import fact_variable
from jaxmc.results.devices import clause
from jaxmc.results.report import StoredReport, fits_table, frame_of, named, omega_text
from jaxmc.results.sweep import short
from jaxmc.stats.estimate import fitted, with_error
from jaxmc.stats.fits.averaging import VAGUE, average
from jaxmc.stats.fits.powers import logarithm_fits
from jaxmc.stats.verdict.doubt import Doubt, Kind, serious, stated
from jaxmc.storage import result_file
from jaxmc.studies.exponent.campaign import RELAXATION, Campaign, campaign_of, tree_of
from jaxmc.studies.exponent.scaling import in_equilibrium, in_relaxation, name_of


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


class DynamicExponent(StoredReport):
    """A measurement of the dynamical exponent. It prints as z, the measured points and the table of fits.

    Attributes:
        z: Its error covers the number of corrections and the choice of the smallest size, or the earliest time,
            and the errors of a measured critical point.
        method: "equilibrium" or "relaxation".
        fitted: Which time, or what else, was fitted.
        sizes: The length of each point.
        tau: In equilibrium, the array estimate of each point's time, in sweeps. Otherwise None.
        times: For relaxation, each point's time, in updates. Otherwise None.
        order: For relaxation, the array estimate of each point's order parameter. Otherwise None.
        omega: The static exponent of the corrections, or None if it was free.
        beta_over_nu: The static exponent that relaxation needs, known or measured. Otherwise None.
        fits: All that were made.
        chi2, dof: Of the simplest fit that suffices.
        seconds: Spent on measurements, over all calls.
        devices: What the chains ran on, as in `Result.devices`.
    """

    _kind = "exponent"

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self.method, self.interrupted = campaign, campaign.settings["method"], campaign.interrupted
        self.model, self.update, self.seed = campaign.model, campaign.update, campaign.seed
        self.devices = campaign.devices
        self._relaxing = relaxing = self.method == RELAXATION
        self._scaling = scaling = in_relaxation(campaign) if relaxing else in_equilibrium(campaign)
        self.fitted, self.sizes, self.omega = scaling.fitted, scaling.lengths, scaling.omega
        self.beta_over_nu, self.seconds = scaling.beta_over_nu, sum(size.seconds for size in campaign.sizes)
        x, y, covariance = scaling.points
        about_sizes = serious([stated(size.doubt) for size in campaign.sizes])
        self._values = fitted(y, np.sqrt(np.diag(covariance)), scaling.dof, about_sizes or stated(scaling.doubt))
        self.tau, self.order = None if relaxing else self._values, self._values if relaxing else None
        self._name = "order" if relaxing else "tau"
        self.times = x.astype(int) if relaxing else None
        self._average = averaged = average(scaling.trials, scaling.fewest) if scaling.trials else None
        self.chi2, self.dof = (averaged.simplest.chi2, averaged.simplest.dof) if averaged else (math.nan, 0)
        self.fits = tuple(
            Fit(t.terms, int(t.smallest), t.omega, float(t.values[0]), float(t.errors[0]), t.chi2, t.dof, t.weight)
            for t in (averaged.trials if averaged else ())
        )
        z, error = (averaged.values[0], averaged.errors[0]) if averaged else (math.nan, math.nan)
        objection = campaign.statics.objection(self.model) if campaign.statics else self.model._off_critical()
        doubt = stated(objection) or about_sizes or self._doubt_about_fits()
        self.z = fitted(z, error, scaling.dof, doubt)

    def _doubt_about_fits(self) -> Doubt | None:
        averaged, scaling = self._average, self._scaling
        advice = "use a larger size" if self._relaxing else "give more or larger sizes"
        if not averaged:
            return Doubt(Kind.Z_UNFITTED, advice=advice)
        if not averaged.fits:
            return Doubt(Kind.Z_MISFIT, chi2=self.chi2, dof=self.dof, advice=advice)
        if averaged.fits_too_well:
            return Doubt(Kind.Z_TOO_SMOOTH, chi2=self.chi2, dof=self.dof)
        if not self._relaxing and (form := logarithm_fits(scaling.uncertain_points, averaged.trials)):
            return Doubt(Kind.Z_LOGARITHM, form=form)
        if not averaged.checked:
            return Doubt(Kind.Z_LAST_FORM if averaged.simplest.cut else Kind.Z_UNTESTED, advice=advice)
        if averaged.errors[0] > VAGUE * max(averaged.values[0], 1):  # a cluster update's z may be near 0
            return Doubt(Kind.VAGUE_Z, advice=advice)
        return stated(scaling.doubt)

    @property
    def reliable(self) -> bool:
        """Whether z is reliable."""
        return bool(self.z.reliable)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or assumed."""
        if statics := self._campaign.statics:
            return (*self._campaign.notes, *self._scaling.notes, statics.note(self.model, self._relaxing))
        unknown = self.model._critical_beta() is None and not self.model._off_critical()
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
            | {"devices": self.devices, "points": points, "fits": [*map(vars, self.fits)]}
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
        """Return a row for each point, with `tau` or `order`, its error, and how it was measured."""
        return frame_of("point", self._facts(), {self._name: self._values})

    def _contents(self) -> result_file.Contents:
        """Return what the result file holds. The points and the fits are variables, and z is a global attribute."""
        points = self._facts() | {self._name: self._values.mean, f"{self._name}_error": self._values.error}
        fits = {f"fit_{name}": [vars(fit)[name] for fit in self.fits] for fit in self.fits[:1] for name in vars(fit)}
        variables = {}
        for dimension, columns in ("point", points), ("fit", fits):
            for name, values in columns.items():
                if len(values):
                    variables[name] = replace(
                        fact_variable(np.asarray(values).tolist()), dimensions={dimension: len(values)}
                    )
        texts = {"model": repr(self.model), "update": repr(self.update), "fitted": self.fitted, "seed": str(self.seed)}
        texts |= {"devices": self.devices} if self.devices else {}
        attributes: dict[str, Any] = {
            name: printable(text) for name, text in (texts | {"z_reason": self.z.reason}).items()
        }
        attributes |= {"z": self.z.mean, "z_error": self.z.error, "z_reliable": int(self.reliable)}
        tree = {"kind": self._kind, "campaign": tree_of(self._campaign), "devices": self.devices}
        return result_file.Contents(variables, attributes, tree)

    def _statics(self) -> str:
        known = [f"beta/nu = {self.beta_over_nu:.4g}"] if self.beta_over_nu else []
        return ", ".join([*known, omega_text(self.omega)])

    def _points(self) -> table.PrintedTable:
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
        unit = "sweeps" if math.isfinite(tuned._sweeps(1)) else "updates"
        heading = [
            ", ".join([self._campaign.settings["model"][0], *(f"{n} {short(v)}" for n, v in model.items())]),
            printable(repr(self.update)),
            f"method {self.method}, seed {self.seed}{' (interrupted)' * self.interrupted}{clause(self.devices)}",
            f"fitted: {printable(self.fitted)}" + ("" if self._relaxing else f", in {unit}"),
        ]
        return table.PrintedTable(heading, header, rows, [], len(header), keys=1 + self._relaxing)

    def _tables(self) -> list[table.PrintedTable]:
        verdict = "reliable" if self.reliable else f"unreliable: {printable(self.z.reason)}"
        lines = [f"Note: {printable(note)}" for note in self.notes]
        lines.append(f"z = {with_error(self.z.mean, self.z.error)}, {verdict}")
        heading = [f"{self._scaling.form}, where {self._statics()}"]
        trials = self._average.trials if self._average else []
        smallest = "from t" if self._relaxing else "from L"
        return [self._points(), fits_table(heading, smallest, ["z"], trials, self.omega is None, lines)]


def _read(tree: dict[str, Any], _: Any) -> DynamicExponent:
    return DynamicExponent(replace(campaign_of(tree["campaign"]), devices=tree.get("devices")))


READERS: result_file.Readers = {DynamicExponent._kind: _read}
