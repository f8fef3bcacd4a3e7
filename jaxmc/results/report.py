"""What the results of studies share: they print as tables, and give one of them to pandas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmc.io.target import checked_path
from jaxmc.parameters import parameters_of
from jaxmc.results import frames
from jaxmc.results.estimates import Estimates
from jaxmc.results.table import Table
from jaxmc.stats import Estimate
from jaxmc.stats.averaging import FREE_OMEGAS, Trial
from jaxmc.stats.estimate import with_error


class Report(ABC):
    interrupted = False

    @property
    @abstractmethod
    def reliable(self) -> bool:
        """Whether its verdicts are good."""

    @abstractmethod
    def _tables(self) -> list[Table]: ...

    @abstractmethod
    def _document(self) -> dict[str, Any]:
        """What its JSON holds. A value may be an estimate."""

    @abstractmethod
    def to_pandas(self) -> Any: ...

    def to_csv(self, path: Any) -> None:
        """Write the table of `to_pandas`."""
        frames.write_csv(self.to_pandas(), checked_path("path", path))

    def __repr__(self) -> str:
        return "\n\n".join(table.text().strip("\n") for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


class Curves(Report, Estimates):
    """Maps each observable to an array `Estimate`, whose first axis is the same for all."""


def named(model: object, update: object) -> dict[str, Any]:
    """How a document begins."""
    own = parameters_of(model)
    parameters = own | {name: value for name, value in parameters_of(update).items() if name not in own}
    return {"model": type(model).__name__, "update": type(update).__name__, "parameters": parameters}


def frame_of(index: str, facts: Mapping[str, Any], estimates: Mapping[str, Estimate]) -> Any:
    """A row for each entry along the estimates' first axis. `index` is one of the facts, or else counts the rows."""
    import pandas as pd

    columns = dict(facts)
    for name, estimate in estimates.items():
        for entry in np.ndindex(estimate.mean.shape[1:]):
            label = frames.free(frames.entry_name(name, entry), columns, frames.FIELDS)
            columns |= {frames.field_name(label, f): getattr(estimate, f)[:, *entry] for f in frames.FIELDS}
    frame = pd.DataFrame(columns)
    return frame.set_index(index) if index in facts else frame.rename_axis(index)


def omega_text(omega: float | None) -> str:
    return f"omega = {omega:g}" if omega else f"omega is free, from {FREE_OMEGAS[0]:g} to {FREE_OMEGAS[-1]:g}"


def fits_table(
    heading: list[str], smallest: str, names: Sequence[str], trials: Sequence[Trial], free: bool, notes: list[str]
) -> Table:
    """Fits more than a level beyond the last that counts are left out. A `free` omega gets a column."""
    deepest = max((trial.level for trial in trials if trial.weight), default=0) + 1
    rows = [
        (
            str(trial.terms),
            f"{trial.smallest:,.0f}",
            *[f"{trial.omega:.2g}" if trial.omega > 0 else ""] * free,
            *map(with_error, trial.values[: len(names)].tolist(), trial.errors.tolist()),
            f"{trial.chi2:,.1f}",
            str(trial.dof),
            f"{trial.weight:.2f}" if trial.weight >= 0.005 else "",
        )
        for trial in trials
        if trial.level <= deepest
    ]
    header = ("terms", smallest, *["best omega"] * free, *names, "chi2", "dof", "weight")
    return Table(heading, header, rows, notes, len(header))
