"""The ensemble mean against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.printing import printable
from jaxmc.results import table
from jaxmc.results.record import Run, State
from jaxmc.results.report import Curves, frame_of, named
from jaxmc.results.sweep import MAX_COLUMNS
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.groups import leaving_out, members_of
from jaxmc.stats.verdict import CONSTANT, serious

MAX_ROWS = 16
ALIKE = "all chains have the same value there, so no error can be measured"


class Relaxation(Curves):
    """Maps each observable to its mean over the chains at each time, as an array `Estimate` with the times first.

    Attributes:
        time: The updates before each measurement.
    """

    def __init__(
        self,
        run: Run,
        estimates: Mapping[str, Estimate],
        sums: Mapping[str, Floats],
        moments: tuple[str, ...],
        series: Mapping[str, Floats],
        state: State,
    ) -> None:
        """`sums` are over each group of chains, as (groups, steps, ...)."""
        self.model, self.update, self.chains, self.seed = run.model, run.update, run.chains, run.seed
        self.time, self.interrupted = run.thin * np.arange(1, run.steps + 1), run.interrupted
        self._estimates, self._sums, self._moments = estimates, sums, moments
        self._series, self._state = series, state

    @property
    def state(self) -> NDArray[Any]:
        """The final configurations, chains first."""
        return self._state()

    def series(self, name: str) -> Floats:
        """A recorded observable, as (chains, times), followed by its own shape."""
        if name not in self._series:
            raise KeyError(f"{name!r} was not recorded: pass record=({name!r},)")
        return self._series[name]

    @property
    def reliable(self) -> bool:
        """Whether every verdict is good, bar those of times at which all chains have the same value."""
        return not any(serious(estimate.reason) for estimate in self.values())

    def covariance(self, name: str) -> Floats:
        """Of the means at any two times, as (times, times), followed by the observable's own shape."""
        self[name]  # raises the helpful error
        means = leaving_out(self._sums[name], members_of(self.chains))[1:]
        means -= means.mean(0)
        covariance: Floats = np.einsum("gs...,gt...->st...", means, means, optimize=True) * (1 - 1 / len(means))
        return covariance

    def _document(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("chains", "seed", "interrupted", "time")}
        return named(self.model, self.update) | facts | {"observables": dict(self)}

    def to_pandas(self) -> Any:
        """A row for each time, with `name`, `name_error` and the other fields of each observable."""
        return frame_of("time", {"time": self.time}, self)

    def _tables(self) -> list[table.Table]:
        names = [name for name in self if name not in self._moments and self[name].mean.ndim == 1][:MAX_COLUMNS]
        count = len(self.time)
        shown = (
            np.unique(np.geomspace(1, count, MAX_ROWS).round().astype(int)) - 1 if count > MAX_ROWS else range(count)
        )
        rows = [(f"{self.time[i]:,}", *(table.marked(self[name][i]) for name in names)) for i in shown]
        reasons = dict.fromkeys(str(self[name].reason[i]) for name in names for i in shown)
        heading = [
            printable(repr(self.model)),
            printable(repr(self.update)),
            f"chains {self.chains:,}, steps {count:,}{' (interrupted)' * self.interrupted}, seed {self.seed}",
        ]
        notes = [f"! {ALIKE if reason == CONSTANT else reason}" for reason in reasons if reason]
        notes += [f"Note: these are {len(rows)} of {count:,} times"] * (len(rows) < count)
        return [table.Table(heading, ("time", *map(printable, names)), rows, notes, len(names))]
