"""Results from records: of one run, of a run that has measured nothing yet, and of several runs pooled."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmc.arguments import set_fields
from jaxmc.models import Model
from jaxmc.models.blueprint import PROBE
from jaxmc.results.evidence import Evidence
from jaxmc.results.record import Outline, Record
from jaxmc.results.result import Result
from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.functions import Function
from jaxmc.stats.pooling import pooled
from jaxmc.stats.summary import Column
from jaxmc.updates import Update

UNMEASURED = "nothing has been measured yet: the run stopped before its warm-up was over"


def _not_started() -> NDArray[Any]:
    raise ValueError("this point has no state: its chains have not started")


def _unknown(shape: tuple[int, ...]) -> Estimate:
    return Estimate(np.full(shape, np.nan), np.nan, 0, np.nan, np.nan, np.nan, False, UNMEASURED)


class Unmeasured(Result):
    def __init__(self, record: Record) -> None:
        outline = Outline((), record.outline.moments, {})
        super().__init__(record.run, Evidence({}, {}), {}, record.state or _not_started, outline, tuple(record.notes))
        shapes = {name: shape for group in record.bins.groups for name, shape in group.items()}
        shapes |= dict.fromkeys(record.outline.derived, ())
        names = [name for name in (*record.outline.order, *shapes) if name in shapes and not name.startswith(PROBE)]
        self._estimates = {name: _unknown(shapes[name]) for name in names}

    def _column(self, name: str) -> Column:
        raise ValueError(UNMEASURED)

    def series(self, name: str) -> Floats:
        raise ValueError(UNMEASURED)

    def _derive(self, f: Function) -> Estimate:
        raise ValueError(UNMEASURED)


class Pooled(Result):
    """`seed` is a tuple, `steps` those of the longest chains, and `warmup` the shortest."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._runs, one = [result_of([record]) for record in records], records[0]
        summaries = [pooled(parts) for parts in zip(*(record.bins.summaries() for record in records), strict=True)]
        doubts: dict[str, Any] = {}
        for record in records:
            for name, doubt in record.doubts.items():
                doubts[name] = np.where(np.asarray(doubt) == "", doubts.get(name, ""), doubt)
        runs, seeds = [record.run for record in records], tuple(record.run.seed for record in records)
        lengths: dict[str, Any] = {"steps": max(run.steps for run in runs), "warmup": min(run.warmup for run in runs)}
        lengths |= {"chains": sum(run.chains for run in runs), "seed": seeds}
        run = replace(one.run, **lengths, interrupted=any(run.interrupted for run in runs))
        series = dict.fromkeys(name for name in one.series if all(name in record.series for record in records))
        steps = " and ".join(f"{count:,}" for count in sorted({run.steps for run in runs}))
        evidence = replace(one.bins.evidence(summaries), doubts=doubts)
        notes = (f"pooled from {len(runs)} runs, of {steps} steps",)
        super().__init__(
            run, evidence, series, lambda: np.concatenate([r.state for r in self._runs]), one.outline, notes
        )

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
    """Several records must all have measurements. The `evidence` of a single one may be known already."""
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
    """The same estimates, with the caller's own model and update, and what is to be said of how the run ended."""
    (record,), found = result._records, copy(result)
    run = replace(record.run, model=model, update=update, interrupted=interrupted)
    set_fields(found, **vars(run), _notes=tuple(notes), _records=(replace(record, run=run, notes=notes),))
    return found
