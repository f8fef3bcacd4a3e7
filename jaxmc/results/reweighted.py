"""Observables at temperatures that were not simulated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmc.models import Ising, Potts
from jaxmc.parameters import parameters_of
from jaxmc.printing import printable
from jaxmc.results import frames, table
from jaxmc.results.report import Curves, frame_of
from jaxmc.results.sweep import MAX_COLUMNS, short, varying
from jaxmc.stats import Estimate
from jaxmc.stats.verdict import serious


class Reweighted(Curves):
    """Maps each observable to an array `Estimate`, with an entry for each lattice and temperature.

    Attributes:
        models: Those of the entries. Lattices are outermost, and the temperatures in the order given.
        beta: Their inverse temperatures.
        samples: The independent samples that carry the weight at each.
    """

    def __init__(
        self,
        models: Sequence[Ising | Potts],
        estimates: Mapping[str, Estimate],
        samples: Sequence[float],
        moments: Sequence[str],
    ) -> None:
        self.models, self._estimates, self._moments = tuple(models), estimates, moments
        self.beta, self.samples = np.array([model.beta for model in models]), np.array(samples)

    @property
    def reliable(self) -> bool:
        """Whether every entry is."""
        return not any(serious(estimate.reason) for estimate in self.values())

    def _facts(self) -> list[dict[str, Any]]:
        rows = [parameters_of(model) | {"temperature": model.temperature} for model in self.models]
        return [{name: frames.cell(value) for name, value in row.items()} for row in rows]

    def _document(self) -> dict[str, Any]:
        return {"parameters": self._facts(), "samples": self.samples, "observables": dict(self)}

    def to_pandas(self) -> Any:
        """A row for each entry: its parameters, `samples`, and `name`, `name_error` and the other fields."""
        rows = self._facts()
        facts = {name: [row.get(name) for row in rows] for name in dict.fromkeys(n for row in rows for n in row)}
        return frame_of("point", facts | {"samples": self.samples}, self)

    def _tables(self) -> list[table.Table]:
        facts, names = self._facts(), [name for name in self if name not in self._moments][:MAX_COLUMNS]
        shown, verdicts, rows = varying(facts) or ["beta"], table.Verdicts(), []
        for i, own in enumerate(facts):
            reason = serious([self[name].reason[i] for name in names])
            cells = [*(short(own.get(name)) for name in shown), *(table.marked(self[name][i]) for name in names)]
            rows.append((*cells, f"{self.samples[i]:,.0f}", verdicts.unreliable(reason) if reason else "reliable"))
        common = (f"{n} {short(v)}" for n, v in facts[0].items() if n not in (*shown, "beta", "temperature"))
        header = (*shown, *map(printable, names), "samples", "verdict")
        heading = [", ".join([f"{type(self.models[0]).__name__}, reweighted", *common])]
        return [table.Table(heading, header, rows, verdicts.notes(), len(header) - 2)]
