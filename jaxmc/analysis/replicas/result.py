"""The result of `replica_study`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxmc.analysis.replicas.alone import METHODS
from jaxmc.analysis.replicas.scores import Figure, Scores
from jaxmc.analysis.replicas.together import Pooled
from jaxmc.arguments import one_of
from jaxmc.printing import printable
from jaxmc.results.report import Report
from jaxmc.results.table import PrintedTable
from jaxmc.stats.estimate import with_error
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import Doubt

TOLERANCE = 0.1  # of the true error, by which a trusted method's median error may differ from it
COVERAGE = 0.9  # that a trusted method's 95% intervals must reach
SHOWN, REFUTED = 1, 2  # error bars by which a length must keep those limits, and by which a longer one must break them
BLURRED = 0.04  # the relative error of a ratio, beyond which a sound method often fails to show it
MISFIT = 4  # error bars between a given truth and the replicas' own value, from which a note says so
IN_PERCENT = {
    "answered": "answered",
    "scatter": "scatter",
    "coverage68": "68% held",
    "coverage95": "95% held",
    "accepted": "accepted",
    "accepted_coverage95": "95% if accepted",
    "tau_bias": "tau bias",
}


@dataclass(frozen=True)
class Origin:
    """Where the replicas came from, if that is known, and what their source holds against their mean."""

    heading: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)  # for the JSON document
    notes: tuple[str, ...] = ()
    biased: Doubt | None = None
    interrupted: bool = False


def _text(figure: Figure, unit: float = 1) -> str:
    return with_error(unit * figure.value, unit * figure.error) if math.isfinite(figure.value) else "-"


def _within_limits(figures: Mapping[str, Figure], margin: float) -> bool:
    """Return whether a method keeps the limits with so many error bars to spare. A negative margin is leeway."""
    ratio, coverage = figures["ratio"], figures["coverage95"]
    close = abs(ratio.value - 1) + margin * ratio.error <= TOLERANCE
    return close and coverage.value - margin * coverage.error >= COVERAGE


@dataclass(frozen=True, eq=False, repr=False)
class ReplicaStudy(Report):
    """How each method's single-chain error compares with the spread of many replicas, at each length."""

    _scores: Mapping[int, Scores]
    _errors: Mapping[int, Floats]  # (methods, replicas)
    _pooled: Pooled
    _truth: float | None  # as it was given
    bins: int
    seed: int
    _of_function: bool
    _origin: Origin

    @property
    def replicas(self) -> int:
        """The number of replicas."""
        return len(self._pooled.influence)

    @property
    def lengths(self) -> list[int]:
        """The numbers of steps that were studied, in rising order."""
        return list(self._scores)

    @property
    def truth(self) -> float:
        """The value that the intervals are to hold: the given one, or else that of all replicas together."""
        return self._pooled.value if self._truth is None else self._truth

    @property
    def interrupted(self) -> bool:  # type: ignore[override]
        """Whether a signal cut short the run that made the replicas."""
        return self._origin.interrupted

    @property
    def _biased(self) -> Doubt | None:
        return self._origin.biased or self._pooled.biased

    def _doubt(self, steps: int) -> Doubt | None:
        """Return the doubt about the figures at one length. With a given truth, a bias is just a part of the study."""
        return self._pooled.spoilt or self._scores[steps].doubt or (self._biased if self._truth is None else None)

    @property
    def reliable(self) -> bool:
        """Whether the replicas give a true spread and value at every length. It passes no verdict on any method."""
        return not self.reason

    @property
    def reason(self) -> str:
        """Why the study is not reliable. It is empty if it is."""
        return "; ".join(self._reasons())

    def _reasons(self) -> list[str]:
        where: dict[str, list[str]] = {}
        for steps in filter(self._doubt, self.lengths):
            where.setdefault(str(self._doubt(steps)), []).append(f"{steps:,}")
        everywhere = len(self.lengths)
        return [f"at {', '.join(at)} steps, " * (len(at) < everywhere) + reason for reason, at in where.items()]

    def _trusted_from(self, method: str) -> int | None:
        shortest = None
        for steps in reversed(self.lengths):
            figures = self._scores[steps].methods[method]
            if self._doubt(steps) or not _within_limits(figures, -REFUTED):
                break
            shortest = steps if _within_limits(figures, SHOWN) else shortest
        return shortest

    @property
    def trusted_from(self) -> dict[str, int | None]:
        """The length from which each method is shown to be right on these data, or None if there is no such length."""
        return {method: self._trusted_from(method) for method in METHODS}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the replicas, and what bears on the figures without spoiling them."""
        notes, pooled = list(self._origin.notes), self._pooled
        if self._truth is not None and not pooled.spoilt:
            notes += [str(self._biased)] * bool(self._biased)
            if abs(pooled.value - self._truth) > MISFIT * pooled.error > 0:
                notes.append(
                    f"all replicas together give {with_error(pooled.value, pooled.error)}, and not the given truth. "
                    "Either they are biased or it is wrong, which lowers every coverage"
                )
        if math.isnan(pooled.tau) and not (pooled.spoilt or pooled.biased) and pooled.influence.any():
            notes.append("the replicas are too short to resolve the true tau_int, so its bias is unknown")
        spread = self._scores[self.lengths[-1]].shared["spread"]
        if self.reliable and spread.error > BLURRED * spread.value:
            notes.append(
                f"these replicas fix the ratios only to {spread.error / spread.value:.0%}, so a sound method may not "
                "be shown to be so: a thousand or more give a sharper answer"
            )
        return tuple(notes)

    def errors(self, method: str, steps: int) -> Floats:
        """Return each replica's error by this method, from its first `steps`. It is NaN where the method gives none."""
        index = METHODS.index(one_of("method", method, METHODS))
        if steps not in self.lengths:
            raise ValueError(f"steps cannot be {steps!r}: the study has the lengths {self.lengths}")
        errors: Floats = self._errors[int(steps)][index].copy()
        return errors

    def _rows(self) -> Iterator[dict[str, Any]]:
        shared = ("spread", "bias", "corrected_bias") if self._of_function else ("spread",)
        for method, trusted in self.trusted_from.items():
            for steps, scores in self._scores.items():
                row: dict[str, Any] = {"method": method, "steps": steps}
                for name, figure in (scores.methods[method] | {name: scores.shared[name] for name in shared}).items():
                    row |= {name: figure.value, f"{name}_error": figure.error}
                doubt = self._doubt(steps)
                trust = trusted is not None and steps >= trusted
                yield row | {"trusted": trust, "reliable": not doubt, "reason": str(doubt or "")}

    def to_pandas(self) -> Any:
        """Return a row for each `method` and `steps`, with every figure and its error."""
        import pandas as pd

        return pd.DataFrame(self._rows()).rename_axis("row")

    def _document(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("replicas", "lengths", "bins", "seed", "truth")}
        times = {"tau_int": self._pooled.tau, "tau_int_error": self._pooled.tau_error}
        verdict = {name: getattr(self, name) for name in ("trusted_from", "interrupted", "notes", "reason")}
        return {**self._origin.facts, **own, **times, **verdict, "rows": list(self._rows())}

    def _advice(self) -> str:
        """Say in a line from which length each method can be trusted."""
        by_length: dict[int | None, list[str]] = {}
        for method, steps in sorted(self.trusted_from.items(), key=lambda item: item[1] or math.inf):
            by_length.setdefault(steps, []).append(method)
        never = by_length.pop(None, [])
        if not by_length:
            return "No method is shown to be trustworthy at these lengths."
        parts = "; ".join(f"{', '.join(methods)} from {steps:,} steps" for steps, methods in by_length.items())
        return f"Trust {parts}." + f" Unproven at these lengths: {', '.join(never)}." * bool(never)

    def _by_length(self, heading: list[str], name: str, unit: float = 1) -> PrintedTable:
        rows = [
            (f"{steps:,}", *(_text(figures[name], unit) for figures in scores.methods.values()))
            for steps, scores in self._scores.items()
        ]
        return PrintedTable(heading, ("steps", *METHODS), rows, [], len(METHODS))

    def _tables(self) -> list[PrintedTable]:
        longest, tau = self.lengths[-1], Figure(self._pooled.tau, self._pooled.tau_error)
        pooled = with_error(self._pooled.value, self._pooled.error)
        truth = f"{pooled} from all replicas" if self._truth is None else f"{self._truth!r} as given"
        facts = f"replicas {self.replicas:,}, truth {truth}, tau_int {_text(tau)}, bins {self.bins:,}"
        heading = [
            *map(printable, self._origin.heading),
            facts,
            "",
            "The median error of one chain, over the true spread",
        ]
        tables = [
            self._by_length(heading, "ratio"),
            self._by_length(["The 95% intervals that hold the truth, in %"], "coverage95", 100),
        ]
        if self._of_function:
            rows = [(f"{steps:,}", *map(_text, scores.shared.values())) for steps, scores in self._scores.items()]
            columns = ("steps", "true spread", "bias", "after the jackknife's correction")
            tables.append(PrintedTable(["The function of one chain's means"], columns, rows, []))
        rows = [
            (method, *(_text(figures[name], 100) for name in IN_PERCENT))
            for method, figures in self._scores[longest].methods.items()
        ]
        notes = [
            self._advice(),
            *(f"Unreliable: {printable(reason)}" for reason in self._reasons()),
            *(f"Note: {printable(note)}" for note in self.notes),
        ]
        header = ("method", *IN_PERCENT.values())
        return [*tables, PrintedTable([f"At {longest:,} steps, in %"], header, rows, notes, len(IN_PERCENT))]
