"""The results of many points."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np

from jaxmc.kernels.tempering import RATE, trips_text
from jaxmc.latex.symbols import OF_RUNS
from jaxmc.printing import printable
from jaxmc.results import devices, frames, table
from jaxmc.results.dataset import Dataset
from jaxmc.results.result import Result
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.verdict.doubt import chain_list, serious
from jaxmc.storage import result_file
from jaxmc.storage.target import checked_path

MAX_COLUMNS = 7  # observables in the table
LOW_RATE = 0.05  # of exchanges, below which a gap all but cuts a ladder in two


@dataclass(frozen=True)
class Ladder:
    """The temperatures that exchanged replicas. Each chain index is one independent copy of this ladder.

    Attributes:
        points: Their places in the sweep, from the hottest to the coldest.
        betas: Their inverse temperatures.
        exchange_rates: For each neighbouring pair, the estimate of its chance to exchange.
        round_trips: From the hottest to the coldest and back, during the measurements: the mean for one copy.
        sample_round_trips: With disorder, those of each sample, as the mean of its two ladders. Otherwise None.
    """

    points: tuple[int, ...]
    betas: tuple[float, ...]
    exchange_rates: tuple[Estimate, ...]
    round_trips: float
    sample_round_trips: Any = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        rates = [rate.mean for rate in self.exchange_rates]
        low = int(np.argmin(rates))
        text = (
            f"tempering over {len(self.betas)} temperatures, from point {self.points[0]}: exchange rates "
            f"{rates[low]:.2g} to {max(rates):.2g}, and {trips_text(self.round_trips, self.sample_round_trips)}"
        )
        advice = f". Add temperatures between beta {self.betas[low]:g} and {self.betas[low + 1]:g}"
        return text + advice * bool(rates[low] < LOW_RATE)


def varying(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Name the facts that differ between points. Of beta and temperature, only the one with shorter numbers counts."""
    names = [name for name in dict.fromkeys(n for row in rows for n in row) if len({r.get(name) for r in rows}) > 1]
    if "beta" in names and "temperature" in names:
        names.remove(max("temperature", "beta", key=lambda name: sum(len(short(row.get(name))) for row in rows)))
    return names


def short(value: Any) -> str:
    return "" if value is None else f"{value:.8g}" if isinstance(value, float) else printable(str(value))[:60]


def _reason(result: Result) -> str:
    """Return the sentence of the doubt that makes a point unreliable. A harmless one counts if there is no other."""
    doubts = np.concatenate([np.ravel(result[name]._doubt) for name in result._judged])
    return str(serious(doubts) or serious(doubts, ()) or "")


class Sweep(Sequence[Result], table.Tabulated):
    """The `Result` of each point, in the order of the models. It prints as a table."""

    def __init__(self, results: Iterable[Result]) -> None:
        self._results = tuple(results)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> "Sweep": ...

    def __getitem__(self, index: int | slice) -> "Result | Sweep":
        if isinstance(index, str):
            raise TypeError(f"a sweep is a sequence of results: try sweep[0][{index!r}], or sweep.to_pandas()")
        return Sweep(self._results[index]) if isinstance(index, slice) else self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    @property
    def reliable(self) -> bool:
        """Whether every point is reliable."""
        return all(result.reliable for result in self)

    @property
    def interrupted(self) -> bool:
        """Whether any point was cut short by a signal, or is still running."""
        return any(result.interrupted for result in self)

    @property
    def devices(self) -> str | None:
        """What the points ran on, as in `Result.devices`."""
        return devices.joined(result.devices for result in self)

    @property
    def ladders(self) -> tuple[Ladder, ...]:
        """The ladders of a tempered sweep: one for each set of points that differ only in their temperature."""
        rungs: dict[str, dict[float, int]] = {}
        for place, result in enumerate(self):
            if result.steps and result._records and (ladder := result._records[0].point["ladder"]):
                rungs.setdefault(json.dumps(ladder), {}).setdefault(result.parameters["beta"], place)
        ladders = []
        for key, places in rungs.items():
            betas, points = zip(*sorted(places.items()), strict=True)
            if len(betas) == len(json.loads(key)["betas"]):  # a slice of the sweep may hold a part only
                hottest = self[points[0]]
                trips = sum(record.round_trips for record in hottest._records) / hottest.chains
                rates = tuple(self[place][RATE] for place in points[:-1])
                ladders.append(Ladder(points, betas, rates, trips, hottest.sample_round_trips))
        return tuple(ladders)

    def _points(self) -> Sequence[Result]:
        if not self._results:
            raise ValueError("this sweep has no points")
        return self._results

    def to_pandas(self) -> Any:
        """Return a row for each point: its parameters, and each observable's `name`, `name_error` and other fields."""
        return frames.of_points(self._points())

    def to_csv(self, path: Any) -> None:
        """Write the table of `to_pandas`."""
        frames.write_csv(self.to_pandas(), checked_path("path", path))

    def to_xarray(self) -> Any:
        """Return the variables of the result file, bar the state, along the dimension `point`."""
        return Dataset(self._points()).to_xarray()

    def save(self, path: Any) -> None:
        """Write a result file, which replaces any file of that name."""
        result_file.save(path, self)

    def _contents(self) -> result_file.Contents:
        return Dataset(self._points()).contents("sweep")

    def _table(self) -> table.PrintedTable:
        facts = [frames.facts_of(result) for result in self]
        differing = varying(facts)
        tuned = {name for r in self for name in r.update._tunable if np.ndim(getattr(r.update, name))}
        shown = [name for name in differing if name not in ("reliable", "seed", *tuned)]
        names = dict.fromkeys(name for r in self for name in r._shown if np.ndim(r[name].mean) == 0 and name != RATE)
        columns = [*list(names)[:MAX_COLUMNS], *[RATE] * any(RATE in result for result in self)]
        verdicts, rows = table.Verdicts(), []
        for place, (result, own) in enumerate(zip(self, facts, strict=True)):
            estimates = [
                result[name] if name in result and np.ndim(result[name].mean) == 0 else None for name in columns
            ]
            cells = [table.marked(e) if e and result.steps else "" for e in estimates]
            verdict = "reliable" if result.reliable else verdicts.unreliable(_reason(result))
            rows.append((str(place), *(short(own.get(name)) for name in shown), *cells, verdict))
        notes = [*verdicts.notes(), *(f"Note: {each}" for each in self.ladders), *self._notes()]
        header = ("point", *map(printable, shown), *map(printable, columns), "verdict")
        typed = {name for own in (*facts, columns) for name in own if name not in OF_RUNS}
        heading = self._heading(facts, differing)
        return table.PrintedTable(heading, header, rows, notes, len(header) - 2, 1 + len(shown), typed, folds=True)

    def _heading(self, facts: Sequence[dict[str, Any]], differing: Sequence[str]) -> list[str]:
        hidden = {*differing, "reliable", "temperature"} | ({"beta"} if "temperature" in differing else set())
        common = {name: value for name, value in (facts[0] if facts else {}).items() if name not in hidden}
        said = {name: f"{printable(name)} {short(value)}" for name, value in common.items()}
        count = f"{len(self):,} point{'s' * (len(self) != 1)}{' (interrupted)' * self.interrupted}"
        lines = [[text for name, text in said.items() if (name in frames.OF_THE_RUN) == run] for run in (False, True)]
        of_the_run = ", ".join([count, *lines[1]]) + devices.clause(self.devices)
        return [line for line in (", ".join(lines[0]), of_the_run) if line]

    def _notes(self) -> list[str]:
        places: dict[str, list[int]] = {}
        for place, result in enumerate(self):
            for note in result.notes:
                places.setdefault(note, []).append(place)
        return [
            f"Note: {printable(note)}" + (f" (point {chain_list(own)})" if len(own) < len(self) else "")
            for note, own in places.items()
        ]
