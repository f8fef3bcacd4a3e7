"""The errors of one mean by every method, side by side."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmc.printing import printable
from jaxmc.results.estimates import Estimates
from jaxmc.results.table import Table, Tabulated, Verdicts
from jaxmc.stats import Estimate
from jaxmc.stats.binning import binning_of
from jaxmc.stats.blocks import CHAINS, Blocks, objections
from jaxmc.stats.bootstrap import plan_for, redrawn
from jaxmc.stats.chains import Chains, single
from jaxmc.stats.discard import prepared
from jaxmc.stats.errors import MIN_DOF, too_few_dof
from jaxmc.stats.estimate import with_error
from jaxmc.stats.examine import examine
from jaxmc.stats.jackknife import left_out
from jaxmc.stats.resampled import Statistic
from jaxmc.stats.summary import Column
from jaxmc.stats.tau import MIN_BINS
from jaxmc.stats.verdict import CONSTANT
from jaxmc.stats.window import correlation, integrated

METHODS = ("naive", "binning", "window", "independent", "jackknife", "bootstrap")
RESAMPLES = 1000

NAIVE = "it takes the steps for independent samples, and they are correlated"
NO_PLATEAU = "the error does not level off while there are enough bins: run more steps"
NO_WINDOW = "no window outlasts the correlations: run more steps"
ONE_CHAIN = "one chain has no spread: run more chains"


def _error(estimate: Estimate) -> str:
    """With its own error, which its degrees of freedom give."""
    if not math.isfinite(estimate.error):
        return "-"
    return with_error(estimate.error, estimate.error / math.sqrt(2 * max(estimate.dof, 1)))


class Comparison(Estimates, Tabulated):
    """Maps each method to its `Estimate` of the mean. It prints as a table."""

    def __init__(self, best: Estimate, methods: Mapping[str, Estimate], details: Mapping[str, str]) -> None:
        self._best, self._estimates, self._details = best, methods, details

    def _missing(self, name: str) -> str:
        return f"there is no method {name!r}, only {', '.join(self)}"

    def _table(self) -> Table:
        verdicts, rows = Verdicts(), []
        for method, estimate in self.items():
            known = math.isfinite(estimate.error) and self._best.error > 0
            ratio = f"{estimate.error / self._best.error:.2f}" if known else "-"
            rows.append((method, _error(estimate), ratio, self._details[method], verdicts.of(estimate)))
        header = ("method", "error(its error)", "ratio", "from", "verdict")
        return Table([f"{self._best}; the ratios are to this error"], header, rows, verdicts.notes())


def side_by_side(comparisons: Mapping[str, Comparison]) -> Table:
    """One row for each observable."""
    rows = [
        (printable(name), *(f"{e.error:#.3g}{' *'[not e.reliable]}" if e.error >= 0 else "- " for e in each.values()))
        for name, each in comparisons.items()
    ]
    notes = ["* marks an error that cannot be trusted. --json gives each one's reason."]
    return Table(
        ["The error of each mean, by each method"], ("observable", *METHODS), rows, notes, numeric=len(METHODS)
    )


def _made(best: Estimate, error: float, dof: float, objection: str) -> Estimate:
    """A method is unreliable for its own reason, or else for that of the data."""
    if not objection and dof < MIN_DOF:
        objection = too_few_dof(dof, "run more steps")
    reason = best.reason if best.reason == CONSTANT else objection or best.reason
    with np.errstate(all="ignore"):
        ess = best.ess * (np.float64(best.error) / error) ** 2
    return replace(best, error=error, dof=int(dof), ess=ess, reliable=not reason, reason=reason)


def _blocks(found: Any) -> str:
    return "whole chains" if found.block == CHAINS else f"blocks of {found.block:,}"


def comparison_of(chains: Chains, weights: Chains | None, best: Estimate, seed: int | None) -> Comparison:
    """`best` is the estimate of the series."""
    statistic = Statistic.of(lambda means: means["x"], {"x": chains}, weights, {"x": ""})
    judged, methods, details = statistic.judged, {}, {}
    bins = binning_of(Column(judged.summary, slice(None), ()))
    naive = bins.error[0] if len(bins.size) else math.nan

    blind = objections(Blocks(chains.starts, 1), np.array([naive**2]), max(chains.total - 1, MIN_DOF), judged)[0]
    methods["naive"], details["naive"] = _made(best, naive, chains.total - 1, blind and NAIVE), "single steps"

    level = max(int(np.sum(bins.size <= bins.plateau if bins.plateau else bins.count >= MIN_BINS)) - 1, 0)
    error, count, size = (bins.error[level], bins.count[level], bins.size[level]) if len(bins.size) else (naive, 1, 1)
    methods["binning"] = _made(best, error, count - 1, "" if bins.plateau else NO_PLATEAU)
    details["binning"] = f"{count:,} bins of {size:,}"

    found = integrated(*correlation(statistic.linear))
    dof = min(2 * (found.tau / max(found.error, 1e-150)) ** 2, chains.total - 1) if found.window else 0
    error = naive * math.sqrt(2 * found.tau) if naive else naive
    methods["window"] = _made(best, error, dof, "" if found.window else NO_WINDOW)
    details["window"] = f"W = {found.window:,}" if found.window else "-"

    count = len(chains.lengths)
    resampled = {
        "independent": left_out(statistic, statistic.blocks(CHAINS)),
        "jackknife": left_out(statistic, statistic.blocks(None)),
        "bootstrap": redrawn(statistic, plan_for(RESAMPLES, seed), None),
    }
    for method, each in resampled.items():
        own = "" if each.reason == judged.reasons[0] else each.reason
        methods[method], details[method] = _made(best, each.error, each.dof, own), _blocks(each)
    details["independent"] = f"{count:,} chain{'s' * (count > 1)}"
    if count == 1:
        methods["independent"] = _made(best, math.nan, 0, ONE_CHAIN)
    return Comparison(best, methods, details)


def compare(series: Any, *, discard: Any = 0, weights: Any = None, seed: int | None = 0) -> Comparison:
    """The naive, binning, window, independent-run, jackknife and bootstrap errors of one mean.

    `seed` is the bootstrap's. The other arguments are those of `estimate`.
    """
    chains, weighting, _ = prepared(single(series), weights, discard)
    return comparison_of(chains, weighting, examine(chains, weighting).estimate(slice(None), ()), seed)
