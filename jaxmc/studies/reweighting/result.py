"""Observables at temperatures that were not simulated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmc.arguments import one_of
from jaxmc.models.lattice.base import LatticeModel
from jaxmc.printing import printable
from jaxmc.results import frames, table
from jaxmc.results.along_beta import AlongBeta
from jaxmc.results.report import frame_of
from jaxmc.results.sweep import MAX_COLUMNS, short, varying
from jaxmc.stats.estimate import Estimate
from jaxmc.stats.verdict.doubt import serious
from jaxmc.studies.reweighting.peaks import Peaks, peak_of
from jaxmc.studies.reweighting.source import Source


class Reweighted(AlongBeta):
    """Maps each observable to an array `Estimate`, with an entry for each lattice and temperature.

    Attributes:
        models: Those of the entries. Lattices are outermost, and the temperatures in the order given.
        beta: Their inverse temperatures.
        samples: The independent samples that carry the weight at each.
    """

    def __init__(
        self,
        models: Sequence[LatticeModel],
        estimates: Mapping[str, Estimate],
        samples: Sequence[float],
        moments: Sequence[str],
        sources: Sequence[Source],
    ) -> None:
        super().__init__(models, estimates, moments)
        self._sources, self.samples = sources, np.array(samples)  # a source for each lattice

    def _lattices(self) -> list[slice]:
        count = len(self.beta) // len(self._sources)
        return [slice(first, first + count) for first in range(0, len(self.beta), count)]

    def peak(self, observable: str) -> Peaks:
        """Return the place and the height of this observable's maximum within the temperatures, for each lattice."""
        curve = self[one_of("observable", observable, list(self))]
        if len(np.unique(self.beta)) < 2:
            raise ValueError("a peak is sought between the temperatures of a curve, and this one has only one")
        pairs = zip(self._sources, self._lattices(), strict=True)
        peaks = [peak_of(source, observable, self.beta[own], curve[own]) for source, own in pairs]
        return Peaks(observable, [self.models[own.start] for own in self._lattices()], peaks)

    def _document(self) -> dict[str, Any]:
        return {"parameters": self._facts(), "samples": self.samples, "observables": dict(self)}

    def to_pandas(self) -> Any:
        """Return a row for each entry: its parameters, `samples`, and `name`, `name_error` and the other fields."""
        return frame_of("point", frames.columns_of(self._facts()) | {"samples": self.samples}, self)

    def _tables(self) -> list[table.PrintedTable]:
        facts, names = self._facts(), [name for name in self if name not in self._moments][:MAX_COLUMNS]
        shown, verdicts, rows = varying(facts) or ["beta"], table.Verdicts(), []
        for i, own in enumerate(facts):
            doubt = serious([self[name]._doubt[i] for name in names])
            cells = [*(short(own.get(name)) for name in shown), *(table.marked(self[name][i]) for name in names)]
            rows.append((*cells, f"{self.samples[i]:,.0f}", verdicts.unreliable(str(doubt)) if doubt else "reliable"))
        common = (f"{n} {short(v)}" for n, v in facts[0].items() if n not in (*shown, "beta", "temperature"))
        header = (*shown, *map(printable, names), "samples", "verdict")
        heading = [", ".join([f"{type(self.models[0]).__name__}, reweighted", *common])]
        notes = verdicts.notes()
        return [table.PrintedTable(heading, header, rows, notes, len(header) - 2, keys=len(shown), folds=True)]
