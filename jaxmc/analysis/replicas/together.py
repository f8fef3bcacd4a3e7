"""What all replicas find together, which the single ones are held to: the true value and the true τ."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmc.analysis.replicas.alone import statistic_of
from jaxmc.stats.series.chains import Chains, batches
from jaxmc.stats.streaming.accumulator import Accumulator, Floats, regrouped
from jaxmc.stats.streaming.folding import add_series
from jaxmc.stats.streaming.summary import summarise, variance_of
from jaxmc.stats.verdict.doubt import Doubt, Kind, serious, stated
from jaxmc.stats.verdict.errors import autocorrelation_times
from jaxmc.stats.verdict.examine import examine

# With these the spread of the replicas is not that of independent runs.
SPOILING = (Kind.IDENTICAL, Kind.FROZEN, Kind.CENTRED, Kind.CORRELATED_CHAINS, Kind.OUT_OF_RANGE)
DRIFTING = stated("the replicas drift from their start, so their pooled mean is biased: drop their first steps")


class Pooled(NamedTuple):
    """The value and the autocorrelation time from all steps of all replicas."""

    value: float
    influence: Floats  # each replica's pull on the value: to first order, the value errs by their mean
    tau: float  # of the linear part; NaN where the replicas are too short to resolve it
    tau_error: float
    spoilt: Doubt | None  # why the spread of the replicas is no truth
    biased: Doubt | None  # why the value is no truth

    @property
    def error(self) -> float:
        """The standard error of the value."""
        with np.errstate(all="ignore"):
            return float(np.sqrt(variance_of(self.influence) / len(self.influence)))


def _tau(series: Mapping[str, Chains], means: Floats, slope: Floats) -> tuple[float, float]:
    """Return τ of the function's linear part, and its error. That series is made and binned a batch at a time."""
    _, replicas, steps = next(iter(series.values())).values.shape
    terms = list(zip(series.values(), means, slope, strict=True))
    parts = [
        add_series(Accumulator(False, 0), np.asarray(sum(s * (chains.values[:, some] - m) for chains, m, s in terms)))
        for some in batches(replicas, steps)
    ]
    times = autocorrelation_times(summarise(*regrouped(parts, [slice(None)])))
    return float(times.tau[0]), float(times.error[0])


def pooled_of(f: Callable[..., Any] | None, series: Mapping[str, Chains]) -> Pooled:
    """Pool the replicas, and test whether they are independent and in equilibrium."""
    means: dict[str, Chains] = {}
    doubts: list[Doubt] = []
    for name, chains in series.items():
        # An infinite warm-up leaves out the test for short chains, which are what the study is about.
        judged = examine(replace(chains, warmup=np.inf), tests=len(series), sharp=False)
        means[name] = Chains.of(judged.summary.chain_means, np.array([len(chains.lengths)]))
        doubts += filter(None, judged.doubts)
    spoilt = serious([doubt for doubt in doubts if doubt.kind in SPOILING])
    biased = DRIFTING if any(doubt.kind is Kind.DRIFT for doubt in doubts) else None
    statistic = statistic_of(f, means)
    if shape := statistic.batched.value.shape:
        raise ValueError(f"f must return one number, not an array {shape}: study one entry at a time")
    with np.errstate(all="ignore"):
        tau = (np.nan, np.nan) if spoilt or biased else _tau(series, statistic.mean[:, 0], statistic.slope[0, 0])
        return Pooled(float(statistic.value[0, 0]), statistic.linear.joined[0], *tau, spoilt, biased)
