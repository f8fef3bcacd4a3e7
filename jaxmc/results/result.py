"""The result of one run."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.io.target import checked_path
from jaxmc.models.blueprint import PROBE
from jaxmc.parameters import parameters_of
from jaxmc.results import frames, table
from jaxmc.results.dataset import Dataset
from jaxmc.results.estimates import Estimates
from jaxmc.results.evidence import Evidence
from jaxmc.results.record import Outline, Record, Run
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.binning import Binning, binning_of
from jaxmc.stats.chains import Chains, chains_of
from jaxmc.stats.functions import Function
from jaxmc.stats.summary import Column
from jaxmc.stats.verdict import CONSTANT, FEW_COUNTS, serious
from jaxmc.updates import Wolff, parts
from jaxmc.updates.exchange import RATE

PASSED_OVER = ("acceptance", RATE)  # they describe the update, and their verdicts do not reflect on the run


class Result(Run, Estimates, table.Tabulated):
    """Maps the name of each observable to its `Estimate`. It prints as a table.

    Attributes:
        model: What was sampled.
        update: How, with every default and tuned setting filled in.
        chains: The number of chains.
        steps: Measurements made on each chain.
        thin: Updates for each measurement.
        warmup: Updates before the first measurement's.
        seed: With `update` and `warmup`, it gives the same chains again.
        interrupted: Whether a signal cut the run short, or its file was read while it was still running.
    """

    _records: tuple[Record, ...] = ()  # one for each run that it pools; none if it is from `analyze`

    def __init__(
        self,
        run: Run,
        evidence: Evidence,
        series: Mapping[str, Any],
        state: Callable[[], NDArray[Any]],
        outline: Outline | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(**vars(run))
        self._evidence, self._series, self._state, self._notes = evidence, series, state, notes
        self._moments = outline.moments if outline else ()
        self._plain = [name for name in evidence.columns if not (outline and name.startswith(PROBE))]
        estimates = {name: evidence.estimate(name) for name in self._plain}
        self._columns = {name: evidence.columns[name] for name in self._plain}
        for name, function in outline.derived.items() if outline else ():
            estimates[name], self._columns[name] = evidence.derive(function, self._plain, broadcasts=True)
        order = (*(outline.order if outline else ()), *estimates)
        self._estimates = {name: estimates[name] for name in order if name in estimates}

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the model, and then those of the update."""
        model = parameters_of(self.model)
        if isinstance(temperature := getattr(self.model, "temperature", None), float):
            model["temperature"] = temperature
        return model | {name: value for name, value in parameters_of(self.update).items() if name not in model}

    @property
    def sweeps_per_step(self) -> float:
        """Spins visited for each measurement, over the number of sites. `tau_int` times this is in sweeps.

        It is NaN unless the update is a lattice's own.
        """
        improved = (self[name].mean for name in self if name.startswith("improved_"))
        return self.thin * parts.sweeps(self.update, next(improved, np.nan))

    @property
    def notes(self) -> tuple[str, ...]:
        """Why a run ended short of its goal, or what `analyze` dropped, left out or assumed."""
        return self._notes

    @property
    def reliable(self) -> bool:
        """Whether every verdict is good, bar `acceptance`, sparse histogram entries and constants in a moving run."""
        judged = [name for name in self if name not in PASSED_OVER] or list(self)
        moving = any(np.any(self._scatter(name)) for name in judged if name in self._plain)
        harmless = (CONSTANT, FEW_COUNTS) if moving or self.steps == 1 else ()
        some = any(np.any(self[name].reliable) for name in judged)
        return some and not any(serious(self[name].reason, harmless) for name in judged)

    def _scatter(self, name: str) -> Floats:
        column = self._columns[name]
        return column.shaped(np.asarray(column.summary.scatter))

    def _column(self, name: str) -> Column:
        self[name]  # raises the helpful error
        return self._columns[name]

    @property
    def state(self) -> NDArray[Any]:
        """The final configurations, chains first. They are unpacked on each access."""
        return self._state()

    def chain_means(self, name: str) -> Floats:
        """Each chain's mean, chains first. For a function of means these are the jackknife's pseudo-values."""
        column = self._column(name)
        return np.moveaxis(column.shaped(column.summary.chain_means), -1, 0).copy()

    def series(self, name: str) -> Floats:
        """A recorded observable, as (chains, steps), followed by its own shape. The array is read-only."""
        if name not in self._series:
            raise KeyError(f"{name!r} was not recorded: pass record=({name!r},) to simulate")
        series: Floats = self._series[name][:, : self.steps]
        series.flags.writeable = False
        return series

    def _recorded(self, name: str) -> tuple[Chains, Chains | None]:
        """A series, and its weights."""
        return chains_of(self.series(name), repr(name)), None

    def _series_parts(self, name: str) -> Iterator[tuple[Floats, int]]:
        """A series, if it was recorded, as arrays (chains, steps, ...) with the index of their first chain."""
        first = 0
        for record in self._records:
            if name in record.series:
                yield record.series[name][:, : record.run.steps], first
            first += record.run.chains

    def _bins(self, name: str) -> Floats:
        """(bins, chains, ...), if any were kept within the chains."""
        summary, components, shape = self._column(name)
        if summary.bins is None:
            return np.empty(0)
        return summary.bins[:, components].swapaxes(1, 2).reshape(len(summary.bins), summary.chains, *shape)

    def _scalars(self, names: Iterable[str] | None = None) -> Iterator[tuple[str, Chains, Chains | None, Estimate]]:
        """Each recorded number, with its label, its weights and its estimate. Arrays give one for each entry."""
        for name in self._series if names is None else names:
            chains, weights = self._recorded(name)
            for i, index in enumerate(np.ndindex(chains.shape)):
                estimate = self[name][index] if index else self[name]
                yield frames.entry_name(name, index), chains.component(i), weights, estimate

    def binning(self, name: str) -> Binning:
        """The error against the bin size, as `jaxmc.binning` gives it."""
        return binning_of(self._column(name))

    def derive(self, f: Callable[[Mapping[str, Any]], Any]) -> Estimate:
        """A function of the plain means, pooled over all chains, with a jackknife error.

        `f` takes a mapping of the means by name. It runs in float64, and may use NumPy or JAX.
        """
        if not callable(f):
            raise TypeError(f"f must be a function of a mapping of means, not {f!r}")
        return self._derive(f)

    def _derive(self, f: Function) -> Estimate:
        return self._evidence.derive(f, self._plain)[0]

    def to_pandas(self) -> Any:
        """A row for each observable, or each entry of an array, with the fields of its estimate."""
        return frames.of_result(self)

    def to_csv(self, path: Any) -> None:
        """Write the table of `to_pandas`."""
        frames.write_csv(self.to_pandas(), checked_path("path", path))

    def to_xarray(self) -> Any:
        """The variables of the result file, bar the state, without the dimension `point`."""
        return Dataset([self]).to_xarray().isel(point=0)

    def save(self, path: Any) -> None:
        """Write a result file, which replaces any file of that name."""
        from jaxmc.results.stored import save

        save(path, self)

    def _heading(self) -> list[str]:
        return [
            f"{self.model!r}",
            f"{self.update!r}",
            f"chains {self.chains:,}, steps {self.steps:,}{' (interrupted)' if self.interrupted else ''}, "
            f"thin {self.thin:,}, warmup {self.warmup:,}, seed {self.seed}",
        ]

    def _table(self) -> table.Table:
        # A moment is shown only if it alone would leave the reader wondering why the result is unreliable.
        shown = {name: self[name] for name in self if name not in self._moments}
        if not any(serious(estimate.reason) for estimate in shown.values()):
            shown |= {name: self[name] for name in self._moments if serious(self[name].reason)}
        uneven = any(isinstance(leaf, Wolff) for leaf in parts.leaves(self.update))
        return table.tabulate(self._heading(), shown, self.notes, self.sweeps_per_step if uneven else np.nan)
