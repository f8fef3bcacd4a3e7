"""A critical point and its static exponents, with the runs and the fits that they rest on."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.arguments import rounded
from jaxmc.parameters import parameters_of
from jaxmc.printing import printable
from jaxmc.results import frames, table
from jaxmc.results.dataset import fact_variable
from jaxmc.results.devices import clause
from jaxmc.results.report import StoredReport, fits_table, omega_text
from jaxmc.results.sweep import short
from jaxmc.stats.estimate import with_error
from jaxmc.stats.fits.averaging import Average
from jaxmc.storage import result_file
from jaxmc.studies.critical.scaling import cumulant_at, scaling_of
from jaxmc.studies.critical.survey import Survey, survey_of, tree_of
from jaxmc.studies.lattice_points import correction_exponent
from jaxmc.studies.measured_point import MeasuredPoint

LABELS = {"beta": "beta_c", "temperature": "T_c", "gamma_over_nu": "gamma/nu", "beta_over_nu": "beta/nu"}


class CriticalPoint(StoredReport):
    """The transition of a lattice model. It prints as the runs, the fit of most weight for each quantity, and these.

    Attributes:
        beta, temperature: The critical point.
        nu, gamma_over_nu, beta_over_nu: The static exponents.
        binder: The cumulant at the critical point, for a large lattice.
        transition: "continuous", "first order", "merging", "none" or "undecided". With any but the first the estimates
            are NaN or unreliable, and `reason` has the diagnosis.
        model: The template, at the measured β_c if there is one.
        sizes: The lengths that were run.
        omega: The exponent of the corrections, or None if it was free.
        seconds: Spent on the measurements that count, over all calls.
        devices: What the chains ran on, as in `Result.devices`.
    """

    _kind = "critical"

    def __init__(self, survey: Survey) -> None:
        self._survey, self._scaling = survey, scaling_of(survey)
        self.seed, self.devices, self.interrupted = survey.seed, survey.devices, survey.interrupted
        self.transition, self.omega = self._scaling.transition, correction_exponent(survey.model)
        self._estimates = own = self._scaling.estimates
        self.beta, self.temperature, self.nu, self.gamma_over_nu, self.beta_over_nu, self.binder = own.values()
        self.model = survey.model._varied(beta=rounded(self.beta.mean)) if self.beta.mean > 0 else survey.model
        self.sizes = np.array([size.length for size in survey.sizes], int)
        self.seconds = sum(size.seconds for size in survey.sizes)

    @property
    def reliable(self) -> bool:
        """Whether all estimates are reliable."""
        return not self.reason

    @property
    def reason(self) -> str:
        """Why the first unreliable estimate is so, or ""."""
        return str(next(filter(None, (estimate.reason for estimate in self._estimates.values())), ""))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, and whether the transition lies outside the range that was to be searched."""
        survey, (low, high) = self._survey, self._survey.settings["beta"]
        notes = [f"the transition lies just outside the range from {low:g} to {high:g}"] * (
            self.beta.mean < low or self.beta.mean > high
        )
        notes += ["the order parameter is the overlap of two replicas"] * survey.model._glassy
        for size in survey.sizes if self._scaling.crossing else ():
            if size not in self._scaling.sizes:
                why = "it has too few samples near the transition" if size.settled else cumulant_at(size).reason
                notes.append(f"L = {size.length} is left out of the fits: {why}")
        return tuple(notes)

    def _measured_point(self) -> MeasuredPoint:
        if not np.isfinite([each.error for each in self._estimates.values()]).all():
            raise ValueError(f"z belongs to a critical point, and this result has none: {self.reason}")
        ratio, doubt = self.beta_over_nu, self.beta.reason or self.beta_over_nu.reason
        statics = self.nu.mean, ratio.mean, ratio.error, self._scaling.correlation
        return MeasuredPoint(self.model, self.beta.error, *statics, doubt)

    def _averages(self) -> dict[str, Average]:
        """The tables of fits, by what their first value is."""
        powers = [power.average for power in self._scaling.powers or []] or [None] * 3
        named = zip(("beta_c", "1/nu", "gamma/nu", "-beta/nu"), (self._scaling.crossing, *powers), strict=True)
        return {name: averaged for name, averaged in named if averaged}

    def _runs(self) -> dict[str, list[Any]]:
        """The facts of each size's run."""
        sizes = self._survey.sizes
        return {
            "size": [size.length for size in sizes],
            "beta": [size.run.beta for size in sizes],
            "update": [table.brief(size.update) for size in sizes],
            "chains": [size.chains for size in sizes],
            "samples": [round(size.run.samples) for size in sizes],
            "seconds": [size.seconds for size in sizes],
        }

    def _parameters(self) -> dict[str, Any]:
        return {name: value for name, value in parameters_of(self.model).items() if name not in ("size", "beta")}

    def _document(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("transition", "omega", "seed", "seconds", "interrupted")}
        fits = [
            {"quantity": name, "terms": t.terms, "smallest": int(t.smallest), "omega": t.omega}
            | {
                "value": float(t.values[0]),
                "error": float(t.errors[0]),
                "chi2": t.chi2,
                "dof": t.dof,
                "weight": t.weight,
            }
            for name, averaged in self._averages().items()
            for t in averaged.trials
        ]
        model = {"model": self._survey.settings["model"][0], "parameters": self._parameters()}
        further = {"searched": self._survey.settings["beta"], "notes": self.notes, "devices": self.devices}
        return self._estimates | model | facts | further | {"runs": self._runs(), "fits": fits}

    def to_pandas(self) -> Any:
        """Return a row for each of `beta`, `temperature`, `nu`, `gamma_over_nu`, `beta_over_nu` and `binder`."""
        return frames.of_quantities(self._estimates)

    def _contents(self) -> result_file.Contents:
        """Return what the result file holds. The runs are variables, and the estimates are global attributes."""
        variables = {
            f"run_{name}": replace(fact_variable(values), dimensions={"run": len(values)})
            for name, values in self._runs().items()
            if values
        }
        texts = {
            "model": repr(self.model),
            "transition": self.transition,
            "seed": str(self.seed),
            "reason": self.reason,
        }
        attributes: dict[str, Any] = {name: printable(text) for name, text in texts.items()}
        for name, own in self._estimates.items():
            attributes |= {name: own.mean, f"{name}_error": own.error, f"{name}_reliable": int(own.reliable)}
        return result_file.Contents(variables, attributes, {"kind": self._kind, "survey": tree_of(self._survey)})

    def _heading(self) -> list[str]:
        survey, (low, high) = self._survey, self._survey.settings["beta"]
        model = (f"{printable(name)} {short(frames.cell(value))}" for name, value in self._parameters().items())
        return [
            ", ".join([printable(survey.settings["model"][0]), *model]),
            f"searched beta from {low:.4g} to {high:.4g}, seed {self.seed}"
            + f"{' (interrupted)' * self.interrupted}{clause(self.devices)}",
        ]

    def _run_table(self) -> table.PrintedTable:
        """The run of each size, or if there is none the comparisons of the search."""
        survey, header = self._survey, ("size", "beta", "binder", "chains", "samples", "seconds", "update")
        if not survey.sizes:
            rows: list[tuple[str, ...]] = [
                (f"{each.beta:.5g}", *map(with_error, each.cumulants, np.round(each.errors, 12)))
                for each in sorted(survey.comparisons)
            ]
            return table.PrintedTable(self._heading(), ("beta", "binder, smaller L", "binder, larger L"), rows, [])
        rows = [
            (
                str(size.length),
                f"{size.run.beta:.7g}",
                table.marked(cumulant_at(size)),
                *(f"{count:,.0f}" for count in (size.chains, size.run.samples)),
                f"{size.seconds:,.1f}",
                printable(table.brief(size.update)),
            )
            for size in survey.sizes
        ]
        return table.PrintedTable(self._heading(), header, rows, [], len(header) - 2)

    def _fit_table(self) -> table.PrintedTable:
        heaviest = [max(averaged.trials, key=lambda trial: trial.weight) for averaged in self._averages().values()]
        heading = [f"the fit of most weight for each quantity, where {omega_text(self.omega)}"]
        plain = fits_table(heading, "from L", ["value"], heaviest, self.omega is None, [])
        rows = [(name, *row) for name, row in zip(self._averages(), plain.rows, strict=True)]
        return replace(plain, header=("fitted", *plain.header), rows=rows)

    def _estimate_table(self) -> table.PrintedTable:
        verdicts = table.Verdicts()
        rows = [(LABELS.get(n, n), table.fitted_text(own), verdicts.of(own)) for n, own in self._estimates.items()]
        notes = [*verdicts.notes(), *(f"Note: {note}" for note in self.notes)]
        return table.PrintedTable(
            [f"transition: {self.transition}"], ("quantity", "value(error)", "verdict"), rows, notes, 1
        )

    def _tables(self) -> list[table.PrintedTable]:
        return [self._run_table(), *([self._fit_table()] if self._averages() else []), self._estimate_table()]


def _read(tree: dict[str, Any], _: Any) -> CriticalPoint:
    return CriticalPoint(survey_of(tree["survey"]))


READERS: result_file.Readers = {CriticalPoint._kind: _read}
