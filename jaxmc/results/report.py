"""What the results of studies share: they print as tables, and give one of them to pandas."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from jaxmc.latex.symbols import OBSERVABLES
from jaxmc.latex.tables import WIDTH
from jaxmc.parameters import parameters_of
from jaxmc.results import frames
from jaxmc.results.table import PrintedTable
from jaxmc.stats.estimate import Estimate, Estimates, with_error
from jaxmc.stats.fits.averaging import FREE_OMEGAS, FittedForm
from jaxmc.storage import result_file
from jaxmc.storage.target import checked_path


class Report(ABC):
    """The result of a study. It prints as tables, and has a JSON document and a table for pandas."""

    interrupted = False

    @property
    @abstractmethod
    def reliable(self) -> bool:
        """Whether its verdicts are good."""

    @abstractmethod
    def _tables(self) -> list[PrintedTable]: ...

    @abstractmethod
    def _document(self) -> dict[str, Any]:
        """Return the contents of its JSON document, in which a value may be an estimate."""

    @abstractmethod
    def to_pandas(self) -> Any: ...

    def to_csv(self, path: Any) -> None:
        """Write the table of `to_pandas`."""
        frames.write_csv(self.to_pandas(), checked_path("path", path))

    def to_latex(self, *, width: int = WIDTH) -> str:
        """Return the printed tables as LaTeX that needs no package. Unreliable entries are marked, and notes say why.

        Columns beyond a `width` of so many digits go on in a further block below.
        """
        tables = (replace(table, typed={*table.typed, *self._users_names()}) for table in self._tables())
        return "\\bigskip\n".join(table.latex(width) for table in tables)

    def _users_names(self) -> list[str]:
        """Return the names in its tables that stay text in LaTeX, even if jaxmc has a symbol of that name."""
        return []

    def __repr__(self) -> str:
        return "\n\n".join(table.text().strip("\n") for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


class StoredReport(Report):
    """The result of a study that has a result file of its own."""

    _kind: ClassVar[str]  # of that file: a key of `result_file.KINDS`

    @abstractmethod
    def _contents(self) -> result_file.Contents: ...

    @property
    def _holding(self) -> str:
        """What a message calls the contents of its file, such as "a relaxation"."""
        return result_file.KINDS[self._kind]

    def save(self, path: Any) -> None:
        """Write a result file, which replaces any file of that name."""
        result_file.save(path, self)


class Curves(Report, Estimates):
    """Maps each observable to an array `Estimate`, whose first axis is the same for all."""

    def _users_names(self) -> list[str]:
        return [name for name in self if name not in OBSERVABLES]


def named(model: object, update: object) -> dict[str, Any]:
    """Return the first entries of a JSON document: the names of the model and the update, and their parameters."""
    own = parameters_of(model)
    parameters = own | {name: value for name, value in parameters_of(update).items() if name not in own}
    return {"model": type(model).__name__, "update": type(update).__name__, "parameters": parameters}


def frame_of(index: str, facts: Mapping[str, Any], estimates: Mapping[str, Estimate]) -> Any:
    """Return a frame with a row for each entry on the first axis. `index` names a fact, or else counts the rows."""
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
    heading: list[str], smallest: str, names: Sequence[str], trials: Sequence[FittedForm], free: bool, notes: list[str]
) -> PrintedTable:
    """Tabulate the fits, up to one level beyond the last that has weight. A `free` omega gets a column."""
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
    return PrintedTable(heading, header, rows, notes, len(header), keys=2)
