"""The result of one point, made from the record of one run or from those of several pooled."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.arguments import set_fields, whole_number
from jaxmc.kernels.tempering import RATE
from jaxmc.latex.symbols import OBSERVABLES
from jaxmc.models.base import Model
from jaxmc.models.blueprint import PROBE, Outline
from jaxmc.parameters import parameters_of
from jaxmc.results import devices, frames, table
from jaxmc.results.dataset import Dataset
from jaxmc.results.draws import draws_tree
from jaxmc.results.evidence import Evidence
from jaxmc.results.record import Record, Run
from jaxmc.stats.estimate import Estimate, Estimates, fitted
from jaxmc.stats.resampling.derived import Function
from jaxmc.stats.series.binning import Binning, binning_of
from jaxmc.stats.series.chains import Chains, chains_of
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.pooling import pooled
from jaxmc.stats.streaming.summary import Column, mean_of
from jaxmc.stats.verdict.doubt import HARMLESS, Doubt, Kind, first_doubt, serious
from jaxmc.storage import result_file
from jaxmc.storage.target import checked_path
from jaxmc.updates.base import Update, cluster_fraction

# Where the update reports these, their verdicts do not reflect on the run.
PASSED_OVER = ("acceptance", "exchanged_fraction", RATE)

UNMEASURED = Doubt(Kind.UNMEASURED)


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
            model["temperature"] = float(temperature)
        return model | {name: value for name, value in parameters_of(self.update).items() if name not in model}

    @property
    def sweeps_per_step(self) -> float:
        """Spins visited for each measurement, over the number of sites. `tau_int` times this is in sweeps.

        It is NaN unless the update is a lattice's own.
        """
        fraction = cluster_fraction(self._reported)
        mean = self[fraction].mean if fraction in self else np.nan
        return np.nan if self.update is None else float(self.thin * self.update._sweeps(mean))

    @property
    def _reported(self) -> list[str]:
        """The observables that describe the update and not the model."""
        return self._records[0].reported if self._records else []

    @property
    def _judged(self) -> list[str]:
        """The observables whose verdicts decide that of the whole."""
        passed_over = [*(name for name in PASSED_OVER if name in self._reported), *self._uninformative]
        return [name for name in self if name not in passed_over] or list(self)

    @property
    def _uninformative(self) -> tuple[str, ...]:
        return self.model._uninformative() if self.model else ()

    @property
    def _quenched(self) -> bool:
        """Whether the chains are different samples of a disorder, and so have different means."""
        return any(record.bins.quenched for record in self._records)

    @property
    def _shown(self) -> list[str]:
        """The observables of the table."""
        hidden = {*self._moments, *self._uninformative}
        return [name for name in self if name not in hidden]

    @property
    def devices(self) -> str | None:
        """What the chains ran on, such as "4 x NVIDIA H100". It is None from `analyze` and from an older file."""
        return devices.joined(record.devices for record in self._records)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why a run ended short of its goal, or what `analyze` dropped, left out or assumed."""
        return self._notes

    @property
    def reliable(self) -> bool:
        """Whether every verdict is good, bar `acceptance`, sparse histogram entries and constants in a moving run."""
        judged = self._judged
        moving = any(self._moved(name) for name in judged if name in self._plain)
        harmless = HARMLESS if moving or self.steps == 1 else ()
        some = any(np.any(self[name].reliable) for name in judged)
        return some and not any(serious(self[name]._doubt, harmless) for name in judged)

    def _moved(self, name: str) -> bool:
        """Return whether an observable has changed within any chain."""
        summary, components, _ = self._columns[name]
        return summary.scatter is not None and bool(np.any(mean_of(summary.scatter[components])))

    def _column(self, name: str) -> Column:
        self[name]  # raises the helpful error
        return self._columns[name]

    @property
    def state(self) -> Any:
        """The final configurations, chains first: for a `Density` of named arrays, as a dict of them.

        They are unpacked on each access.
        """
        coordinates = self._records[0].outline.coordinates if self._records else None
        return coordinates.state(self._state()) if coordinates else self._state()

    def chain_means(self, name: str) -> Floats:
        """Return each chain's mean, chains first. For a function of means these are the jackknife's pseudo-values."""
        column = self._column(name)
        return np.moveaxis(np.asarray(column.shaped(column.summary.chain_means)), -1, 0).copy()

    def sample(self, index: int) -> Model:
        """Return the sample of the disorder that the chain with this index has run, as a plain model on a `Graph`."""
        model: Any = self.model
        if model is None or not model._samples():
            raise ValueError("this result has no samples: they belong to a lattice model with disorder")
        index = whole_number("index", index, -self.chains, self.chains - 1) % self.chains
        for run in (record.run for record in self._records):
            if index < run.chains:
                break
            index -= run.chains
        sample: Model = model._sample(run.seed, index)
        return sample

    @property
    def sample_round_trips(self) -> Floats | None:
        """With disorder and tempering, each sample's round trips during the measurements. Otherwise None."""
        parts = [record.restart["sample_trips"] for record in self._records if "sample_trips" in record.restart]
        return np.concatenate(parts) if parts else None

    def series(self, name: str) -> Floats:
        """Return a recorded observable as (chains, steps), followed by its own shape. The array is read-only."""
        if name not in self._series:
            raise KeyError(f"{name!r} was not recorded: pass record=({name!r},) to simulate")
        series: Floats = self._series[name][:, : self.steps]
        series.flags.writeable = False
        return series

    def _recorded(self, name: str) -> tuple[Chains, Chains | None]:
        """Return the chains of a recorded observable, and their weights if they have any."""
        return chains_of(self.series(name), repr(name)), None

    def _series_parts(self, name: str) -> Iterator[tuple[Floats, int]]:
        """Yield a series, if it was recorded, as arrays (chains, steps, ...), each with its first chain's index."""
        first = 0
        for record in self._records:
            if name in record.series:
                yield record.series[name][:, : record.run.steps], first
            first += record.run.chains

    def _bins(self, name: str) -> Floats:
        """Return an observable's kept bins as (bins, chains, ...), or an empty array if none were kept."""
        summary, components, shape = self._column(name)
        if summary.bins is None:
            return np.empty(0)
        return summary.bins[:, components].swapaxes(1, 2).reshape(len(summary.bins), summary.chains, *shape)

    def _scalars(self, names: Iterable[str] | None = None) -> Iterator[tuple[str, Chains, Chains | None, Estimate]]:
        """Yield the label, chains, weights and estimate of each recorded number, or of each entry of an array."""
        for name in self._series if names is None else names:
            chains, weights = self._recorded(name)
            for i, index in enumerate(np.ndindex(chains.shape)):
                estimate = self[name][index] if index else self[name]
                yield frames.entry_name(name, index), chains.component(i), weights, estimate

    def binning(self, name: str) -> Binning:
        """Return the error against the bin size, as `jaxmc.binning` gives it."""
        return binning_of(self._column(name))

    def derive(self, f: Callable[[Mapping[str, Any]], Any]) -> Estimate:
        """Estimate a function of the plain means, pooled over all chains, with a jackknife error.

        `f` takes a mapping of the means by name. It runs in float64, and may use NumPy or JAX.
        """
        if not callable(f):
            raise TypeError(f"f must be a function of a mapping of means, not {f!r}")
        return self._derive(f)

    def _derive(self, f: Function) -> Estimate:
        return self._evidence.derive(f, self._plain)[0]

    def to_pandas(self) -> Any:
        """Return a row for each observable, or each entry of an array, with the fields of its estimate."""
        return frames.of_result(self)

    def to_csv(self, path: Any) -> None:
        """Write the table of `to_pandas`."""
        frames.write_csv(self.to_pandas(), checked_path("path", path))

    def to_xarray(self) -> Any:
        """Return the variables of the result file, bar the state, without the dimension `point`."""
        return Dataset([self]).to_xarray().isel(point=0)

    def to_arviz(self) -> Any:
        """Return the recorded series as the xarray `DataTree` that ArviZ takes, along `chain` and `draw`.

        The update's own observables are in the group `sample_stats`, and all others in `posterior`.
        """
        if not (drawn := [name for name in self._series if name not in self._reported]):
            names = tuple(name for name in self._plain if name in self._shown and name not in self._reported)
            raise ValueError(f"to_arviz needs the draws, and none were recorded: pass record={names} to simulate")
        groups = {"posterior": drawn, "sample_stats": [name for name in self._series if name not in drawn]}
        return draws_tree({group: {name: self.series(name) for name in names} for group, names in groups.items()})

    def save(self, path: Any) -> None:
        """Write a result file, which replaces any file of that name."""
        result_file.save(path, self)

    def _contents(self) -> result_file.Contents:
        return Dataset([self]).contents("result")

    def _heading(self) -> list[str]:
        return [
            f"{self.model!r}",
            f"{self.update!r}",
            f"chains {self.chains:,}, steps {self.steps:,}{' (interrupted)' if self.interrupted else ''}, "
            f"thin {self.thin:,}, warmup {self.warmup:,}, seed {self.seed}{devices.clause(self.devices)}",
        ]

    def _table(self) -> table.PrintedTable:
        # A moment is shown only if it alone would leave the reader wondering why the result is unreliable.
        shown = {name: self[name] for name in self._shown}
        if not any(serious(estimate._doubt) for estimate in shown.values()):
            shown |= {name: self[name] for name in self._moments if name in self._judged and serious(self[name]._doubt)}
        uneven = self.update is not None and any(leaf._varies_in_work for leaf in self.update._leaves())
        printed = table.tabulate(self._heading(), shown, self.notes, self.sweeps_per_step if uneven else np.nan)
        return replace(printed, typed=[name for name in self if self.model is None or name not in OBSERVABLES])


def _not_started() -> NDArray[Any]:
    raise ValueError("this point has no state: its chains have not started")


def _unknown(shape: tuple[int, ...]) -> Estimate:
    return fitted(np.full(shape, np.nan), np.nan, 0, UNMEASURED)


class Unmeasured(Result):
    """The result of a run that stopped before its first measurement. All its estimates are NaN."""

    def __init__(self, record: Record) -> None:
        outline = Outline((), record.outline.moments, {})
        super().__init__(record.run, Evidence({}, {}), {}, record.state or _not_started, outline, tuple(record.notes))
        shapes = {name: shape for group in record.bins.groups for name, shape in group.items()}
        shapes |= dict.fromkeys(record.outline.derived, ())
        names = [name for name in (*record.outline.order, *shapes) if name in shapes and not name.startswith(PROBE)]
        self._estimates = {name: _unknown(shapes[name]) for name in names}

    def _column(self, name: str) -> Column:
        raise ValueError(str(UNMEASURED))

    def series(self, name: str) -> Floats:
        raise ValueError(str(UNMEASURED))

    def _derive(self, f: Function) -> Estimate:
        raise ValueError(str(UNMEASURED))


def _states(results: Sequence[Result]) -> NDArray[Any]:
    return np.concatenate([result._state() for result in results])


class Pooled(Result):
    """The result of several runs of one point. `seed` is a tuple, `steps` the longest and `warmup` the shortest."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._runs, one = [result_of([record]) for record in records], records[0]
        summaries = [pooled(parts) for parts in zip(*(record.bins.summaries() for record in records), strict=True)]
        doubts: dict[str, Any] = {}
        for record in records:
            for name, doubt in record.doubts.items():
                doubts[name] = first_doubt(doubt, doubts.get(name))
        runs, seeds = [record.run for record in records], tuple(record.run.seed for record in records)
        lengths: dict[str, Any] = {"steps": max(run.steps for run in runs), "warmup": min(run.warmup for run in runs)}
        lengths |= {"chains": sum(run.chains for run in runs), "seed": seeds}
        run = replace(one.run, **lengths, interrupted=any(run.interrupted for run in runs))
        series = dict.fromkeys(name for name in one.series if all(name in record.series for record in records))
        steps = " and ".join(f"{count:,}" for count in sorted({run.steps for run in runs}))
        evidence = replace(one.bins.evidence(summaries), doubts=doubts)
        notes = (f"pooled from {len(runs)} runs, of {steps} steps",)
        super().__init__(run, evidence, series, partial(_states, self._runs), one.outline, notes)

    def chain_means(self, name: str) -> Floats:
        if name not in self._plain:
            return super().chain_means(name)
        return np.concatenate([run.chain_means(name) for run in self._runs])

    def series(self, name: str) -> Any:
        parts = [run.series(name) for run in self._runs]
        if len({part.shape[1] for part in parts}) > 1:
            return [chain for part in parts for chain in part]
        return np.concatenate(parts)


def result_of(records: Sequence[Record], evidence: Evidence | None = None) -> Result:
    """Make the result of one record, or of several that all have measurements. One's `evidence` may be known."""
    record = records[0]
    if len(records) > 1:
        result: Result = Pooled(records)
    elif not record.run.steps:
        result = Unmeasured(record)
    else:
        evidence = replace(evidence or record.bins.evidence(), doubts=record.doubts)
        state = record.state or _not_started
        result = Result(record.run, evidence, record.series, state, record.outline, tuple(record.notes))
    result._records = tuple(records)
    return result


def relabelled(result: Result, model: Model, update: Update, interrupted: bool, notes: Sequence[str]) -> Result:
    """Copy a result, giving it the caller's own model and update, and the notes on how the run ended."""
    (record,), copied = result._records, copy(result)
    run = replace(record.run, model=model, update=update, interrupted=interrupted)
    set_fields(copied, **vars(run), _notes=tuple(notes), _records=(replace(record, run=run, notes=notes),))
    return copied
