"""The ensemble mean against time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmc.models.coordinates import Coordinates
from jaxmc.printing import printable
from jaxmc.results import table
from jaxmc.results.dataset import curve_variables
from jaxmc.results.described import described, rebuilt
from jaxmc.results.devices import clause
from jaxmc.results.frames import FIELDS
from jaxmc.results.record import Run, State, state_of
from jaxmc.results.report import Curves, StoredReport, frame_of, named
from jaxmc.results.sweep import MAX_COLUMNS
from jaxmc.stats.estimate import Estimate, fitted, verdict
from jaxmc.stats.resampling.groups import jackknife_error, leaving_out, members_of
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.verdict.doubt import Kind, first_doubt, serious, stated
from jaxmc.stats.verdict.errors import too_few_dof
from jaxmc.stats.verdict.stored_doubts import kind_names, read_doubts
from jaxmc.storage import result_file

MAX_ROWS = 16
DOMAINS_TOO_LARGE = 'the correlation does not fall to half within the lattice: use a larger one, or start="random"'
ALIKE = "all chains have the same value there, so no error can be measured"


class Curve(NamedTuple):
    """What is kept of one observable. Each array has the times first, or next after its chains or groups."""

    estimate: Estimate
    sums: Floats  # over each group of chains
    series: Floats | None  # if it was recorded


def _half_distance(correlation: Floats) -> Floats:
    """Return where the size of a correlation function, along its last axis, first falls to half of that at 0."""
    excess = abs(correlation) - abs(correlation[..., :1]) / 2
    beyond = (excess < 0).argmax(-1)[..., None]
    before, after = (np.take_along_axis(excess, place, -1)[..., 0] for place in (beyond - 1, beyond))
    with np.errstate(all="ignore"):
        return np.where(after < 0, beyond[..., 0] - after / (after - before), np.nan)


def _domain_size(correlation: Curve, chains: int) -> Estimate:
    sizes = _half_distance(leaving_out(correlation.sums, members_of(chains)))
    error, dof = jackknife_error(sizes), len(sizes) - 2
    own = [serious(doubts) for doubts in correlation.estimate._doubt[:, 1:2]]
    few = too_few_dof(dof, "run more chains")
    doubts = [
        first_doubt(None if 0 < each < np.inf else stated(DOMAINS_TOO_LARGE), few, doubt)
        for each, doubt in zip(error, own, strict=True)
    ]
    return fitted(sizes[0], error, dof, np.array(doubts, object))


class Relaxation(Curves, StoredReport):
    """Maps each observable to its mean over the chains at each time, as an array `Estimate` with the times first.

    Attributes:
        time: The updates before each measurement.
        devices: What the chains ran on, as in `Result.devices`.
        notes: Why it ended before its last step, if the time limit did that.
    """

    _kind = "relaxation"

    def __init__(
        self,
        run: Run,
        curves: Mapping[str, Curve],
        moments: Sequence[str],
        state: State | None,
        restart: dict[str, Any],
        devices: str | None,
        notes: Sequence[str],
    ) -> None:
        self.model, self.update, self.chains, self.seed = run.model, run.update, run.chains, run.seed
        self.time, self.interrupted = run.thin * np.arange(1, run.steps + 1), run.interrupted
        self.devices, self.notes = devices, tuple(notes)
        self._run, self._curves, self._moments, self._state, self._restart = run, curves, moments, state, restart
        self._estimates = {name: curve.estimate for name, curve in curves.items()}
        self._correlated = bool(restart.get("settings", {}).get("correlations"))
        if self._correlated and "domain_size" not in curves:
            self._estimates["domain_size"] = _domain_size(curves["correlation"], self.chains)

    @property
    def state(self) -> Any:
        """The final configurations, chains first."""
        if self._state is None:
            raise ValueError("this relaxation has no state: its chains have not started")
        stored = self._restart.get("coordinates")
        return Coordinates.restored(stored).state(self._state()) if stored else self._state()

    def series(self, name: str) -> Floats:
        """Return a recorded observable as (chains, times), followed by its own shape."""
        if name not in self._curves or (series := self._curves[name].series) is None:
            raise KeyError(f"{name!r} was not recorded: pass record=({name!r},)")
        return series

    def _contents(self) -> result_file.Contents:
        curves = {
            name: [[getattr(estimate, field) for field in FIELDS], sums, series]
            for name, (estimate, sums, series) in self._curves.items()
        }
        run = vars(self._run) | {"model": described(self.model), "update": described(self.update)}
        tree: dict[str, Any] = {"kind": self._kind, "run": run, "curves": curves, "moments": self._moments}
        tree |= {
            "state": self._state and self._state(),
            "restart": self._restart,
            "devices": self.devices,
            "notes": self.notes,
            "doubt_kinds": {name: kind_names(estimate._doubt) for name, estimate in self.items()},
        }
        texts = {"model": repr(self.model), "update": repr(self.update), "seed": str(self.seed)}
        variables = curve_variables("time", self.time, self)
        return result_file.Contents(variables, {name: printable(text) for name, text in texts.items()}, tree)

    @property
    def reliable(self) -> bool:
        """Whether every verdict is good, bar those of times at which all chains have the same value."""
        return bool(len(self.time)) and not any(serious(estimate._doubt) for estimate in self.values())

    def covariance(self, name: str) -> Floats:
        """Return the covariance of the means at any two times, as (times, times) and then the observable's shape."""
        self[name]  # raises the helpful error
        means = leaving_out(
            self._curves[name if name in self._curves else "correlation"].sums, members_of(self.chains)
        )[1:]
        means = means if name in self._curves else _half_distance(means)
        means -= means.mean(0)
        covariance: Floats = np.einsum("gs...,gt...->st...", means, means, optimize=True) * (1 - 1 / len(means))
        return covariance

    def _document(self) -> dict[str, Any]:
        facts = {name: getattr(self, name) for name in ("chains", "seed", "devices", "interrupted", "notes", "time")}
        return named(self.model, self.update) | facts | {"observables": dict(self)}

    def to_pandas(self) -> Any:
        """Return a row for each time, with `name`, `name_error` and the other fields of each observable."""
        return frame_of("time", {"time": self.time}, self)

    def _tables(self) -> list[table.PrintedTable]:
        names = [name for name in self if name not in self._moments and self[name].mean.ndim == 1][:MAX_COLUMNS]
        count = len(self.time)
        shown = (
            np.unique(np.geomspace(1, count, MAX_ROWS).round().astype(int)) - 1 if count > MAX_ROWS else range(count)
        )
        rows = [(f"{self.time[i]:,}", *(table.marked(self[name][i]) for name in names)) for i in shown]
        doubts = filter(None, (self[name]._doubt[i] for name in names for i in shown))
        heading = [
            printable(repr(self.model)),
            printable(repr(self.update)),
            f"chains {self.chains:,}, steps {count:,}{' (interrupted)' * self.interrupted}, seed {self.seed}"
            + clause(self.devices),
        ]
        notes = [*dict.fromkeys(f"! {ALIKE if doubt.kind is Kind.CONSTANT else doubt}" for doubt in doubts)]
        notes += [f"Note: {note}" for note in self.notes]
        notes += [f"Note: these are {len(rows)} of {count:,} times"] * (len(rows) < count)
        return [table.PrintedTable(heading, ("time", *map(printable, names)), rows, notes, len(names))]


def _curve(fields: list[Any], sums: Floats, series: Floats | None, *, kinds: Any) -> Curve:
    """Rebuild a curve from a file, which holds the `FIELDS` of its estimate and perhaps the kinds of its doubts."""
    *numbers, reliable, reasons = fields
    doubts = read_doubts(reasons, kinds).reshape(reliable.shape)
    return Curve(Estimate(*numbers, **verdict(doubts)), sums, series)


def _read(tree: dict[str, Any], _: Any) -> Relaxation:
    run = Run(**tree["run"] | {name: rebuilt(tree["run"][name]) for name in ("model", "update")})
    kinds, state = tree.get("doubt_kinds", {}), state_of(tree["state"])
    curves = {name: _curve(*kept, kinds=kinds.get(name, "")) for name, kept in tree["curves"].items()}
    return Relaxation(run, curves, tree["moments"], state, tree["restart"], tree["devices"], tree["notes"])


READERS: result_file.Readers = {Relaxation._kind: _read}
