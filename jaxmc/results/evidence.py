"""The statistics of a set of observables, from which their estimates and those of their functions are made."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxmc.stats import Estimate
from jaxmc.stats.derived import derive
from jaxmc.stats.functions import CURVED, MAX_BIAS, Function
from jaxmc.stats.summary import Column
from jaxmc.stats.verdict import Judged, judge, serious


@dataclass(frozen=True)
class Evidence:
    columns: Mapping[str, Column]
    judged: Mapping[str, Judged]  # of the whole summary that holds each column
    doubts: Mapping[str, Any] = field(default_factory=dict)  # from outside the data: a reason, or one for each entry

    @classmethod
    def of(cls, groups: Iterable[Mapping[str, Column]], histograms: Collection[str] = ()) -> "Evidence":
        """Each group is the columns of one summary, in order."""
        columns: dict[str, Column] = {}
        judged: dict[str, Judged] = {}
        for group in groups:
            sizes = [int(np.prod(column.shape)) for column in group.values()]
            name = next(iter(group))
            verdict = judge(group[name].summary, counts=name in histograms, tests=np.repeat(sizes, sizes))
            columns |= group
            judged |= dict.fromkeys(group, verdict)
        return cls(columns, judged)

    def estimate(self, name: str) -> Estimate:
        column = self.columns[name]
        return self.judged[name].estimate(column.components, column.shape, self.doubts.get(name, ""))

    def _inherited(self, name: str) -> str:
        own = serious(self.judged[name].reasons[self.columns[name].components])
        return serious(self.doubts.get(name, "")) or (own and f"it depends on {name}, and there {own}")

    def derive(self, function: Function, names: Iterable[str], *, broadcasts: bool = False) -> tuple[Estimate, Column]:
        """A function of the means of these observables. It is no more reliable than those that it reads."""
        derived = derive(function, {name: self.columns[name] for name in names}, broadcasts=broadcasts)
        column = derived.column
        judged = judge(column.summary, tests=len(derived.bias))
        curved = np.where(np.abs(derived.bias) > MAX_BIAS * judged.errors.error, CURVED, "")
        inherited = serious([self._inherited(name) for name in derived.inputs])
        return judged.estimate(column.components, column.shape, inherited or curved), column
