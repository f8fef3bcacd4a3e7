"""Estimates as a table, in text, HTML and LaTeX. Names are shown as typed, and never read as markup."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass

import numpy as np

from jaxmc.latex import tables
from jaxmc.printing import printable
from jaxmc.stats.estimate import Estimate, with_error
from jaxmc.stats.verdict.doubt import Kind, of_kind

MAX_ENTRIES = 64  # rows for one array observable
WIDTH = 100
GAP = "   "  # between two columns


@dataclass(frozen=True)
class PrintedTable:
    """A table of texts, with lines above it and notes below, which prints in a terminal, as HTML or as LaTeX."""

    heading: list[str]
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    notes: list[str]
    numeric: int = 3  # columns after the first that are set to the right
    keys: int = 1  # leading columns that tell the rows apart, which LaTeX repeats in each block of a wide table
    typed: Collection[str] = ()  # users' names, which stay text in LaTeX even if jaxmc has a symbol of that name
    folds: bool = False  # whether in text, too, the columns that do not fit the page go on in a block below

    def _all_notes(self) -> list[str]:
        """Return the notes, after one that explains the "!" of `marked` if a value has it and no note does that."""
        has_mark = any(cell.endswith("!") for row in self.rows for cell in row[self.keys :])
        explained = any(note.startswith("! ") for note in self.notes)
        return [tables.MARK_NOTE, *self.notes] if has_mark and not explained else self.notes

    def _blocks(self, widths: Sequence[int]) -> list[list[int]]:
        """Cut the columns into blocks that fit the page, each of which begins with the keys."""
        keys, rest = list(range(self.keys)), range(self.keys, len(widths))
        blocks = [keys.copy()]
        for column in rest:
            if blocks[-1] != keys and sum(widths[i] + len(GAP) for i in blocks[-1]) + widths[column] > WIDTH:
                blocks.append(keys.copy())
            blocks[-1].append(column)
        return blocks

    def text(self) -> str:
        from rich.cells import cell_len  # its tables take milliseconds for each row

        widths = [max(map(cell_len, column)) for column in zip(self.header, *self.rows, strict=True)]

        def line(row: tuple[str, ...], block: list[int]) -> str:
            padded = ((i, " " * (widths[i] - cell_len(row[i]))) for i in block)
            return GAP.join(pad + row[i] if 0 < i <= self.numeric else row[i] + pad for i, pad in padded).rstrip()

        def wrapped(lines: list[str]) -> list[str]:
            return [textwrap.fill(each, WIDTH, subsequent_indent="    ", break_on_hyphens=False) for each in lines]

        body = []
        for block in self._blocks(widths) if self.folds else [list(range(len(widths)))]:
            rule = "-" * (sum(widths[i] + len(GAP) for i in block) - len(GAP))
            body += ["", line(self.header, block), rule, *(line(row, block) for row in self.rows)]
        heading = wrapped(self.heading) if self.folds else self.heading
        notes = wrapped(self._all_notes())
        return "\n".join([*heading, *body, *([""] if notes else []), *notes])

    def html(self) -> str:
        def cells(tag: str, row: tuple[str, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        def paragraph(lines: list[str]) -> str:
            return "<p>" + "<br>".join(map(html.escape, lines)) + "</p>" if lines else ""

        body = "".join(cells("td", row) for row in self.rows)
        grid = f"<table><thead>{cells('th', self.header)}</thead><tbody>{body}</tbody></table>"
        above, below = paragraph(self.heading), paragraph(self._all_notes())
        # The classes stop a notebook from typesetting a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{above}{grid}{below}</div>'

    def latex(self, width: int = tables.WIDTH) -> str:
        parts = self.heading, self.header, self.rows, self._all_notes()
        return tables.latex_table(*parts, numeric=self.numeric, keys=self.keys, typed=self.typed, width=width)


class Tabulated(ABC):
    """A result that prints as its table, in a terminal and in a notebook."""

    @abstractmethod
    def _table(self) -> PrintedTable: ...

    def to_latex(self, *, width: int = tables.WIDTH) -> str:
        """Return the printed table as LaTeX that needs no package. Unreliable entries are marked, and notes say why.

        Columns beyond a `width` of so many digits go on in a further block below.
        """
        return self._table().latex(width)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _entries(name: str, estimate: Estimate) -> Iterator[tuple[str, Estimate | None]]:
    """Yield the rows of one observable, without empty histogram entries. A long array shows an even sample."""
    if np.ndim(estimate.mean) == 0:
        yield name, estimate
        return
    indices = np.argwhere((estimate.mean != 0) | ~of_kind(estimate._doubt, Kind.FEW_COUNTS))
    shown = indices[:: max(1, math.ceil(len(indices) / MAX_ENTRIES))]
    for index in shown.tolist():
        yield f"{name}{index}", estimate[tuple(index)]
    if len(shown) < estimate.mean.size:
        kind = "empty" if len(shown) == len(indices) else "more"
        yield f"({estimate.mean.size - len(shown):,} {kind} entries)", None


def _tau(estimate: Estimate, unit: float) -> str:
    if math.isfinite(estimate.tau_int):
        return with_error(unit * estimate.tau_int, unit * estimate.tau_int_error)
    bound = unit * estimate._tau_bound
    return f"> {float(f'{bound:.2g}'):,g}" if math.isfinite(bound) else "-"


def marked(estimate: Estimate) -> str:
    """Format a mean with its error, and add "!" if it is unreliable."""
    return with_error(estimate.mean, estimate.error) + "!" * (not estimate.reliable)


def fitted_text(estimate: Estimate) -> str:
    """Format a mean with its error, or give a dash if no fit could be made."""
    return with_error(estimate.mean, estimate.error) if math.isfinite(estimate.mean) else "-"


def brief(update: object) -> str:
    """Return a short description of an update, without the settings that are at their defaults."""
    if not is_dataclass(update):
        return textwrap.shorten(repr(update), 60, placeholder=" ...")
    given = ((each, repr(getattr(update, each.name))) for each in fields(update) if each.name != "updates")
    own = [brief(part) for part in getattr(update, "updates", ())]
    own += [f"{each.name}={text}" for each, text in given if text != repr(each.default)]
    return textwrap.shorten(f"{type(update).__name__}({', '.join(own)})", 60, placeholder=" ...")


class Verdicts:
    """The verdicts in one table. Each distinct reason becomes one numbered note."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def of(self, estimate: Estimate) -> str:
        return "reliable" if estimate.reliable else self.unreliable(estimate.reason)

    def unreliable(self, reason: str) -> str:
        return f"unreliable [{self._numbers.setdefault(reason, len(self._numbers) + 1)}]"

    def notes(self) -> list[str]:
        return [f"[{number}] {printable(reason)}" for reason, number in self._numbers.items()]


def tabulate(
    heading: list[str], estimates: Mapping[str, Estimate], notes: Sequence[str] = (), sweeps: float = math.nan
) -> PrintedTable:
    """Return the table of some estimates. Given the `sweeps` in a step, a further column has tau_int in sweeps."""
    units = {"tau_int": 1.0} | ({"in sweeps": sweeps} if math.isfinite(sweeps) else {})
    header = ("observable", "mean(error)", *units, "ess", "verdict")
    verdicts, rows = Verdicts(), []
    for name, whole in estimates.items():
        for label, estimate in _entries(printable(name), whole):
            if estimate is None:
                rows.append((label, *[""] * (len(header) - 1)))
                continue
            ess = f"{estimate.ess:,.0f}" if estimate.ess < 1e15 else "-"
            taus = (_tau(estimate, unit) for unit in units.values())
            rows.append((label, with_error(estimate.mean, estimate.error), *taus, ess, verdicts.of(estimate)))
    lines = [textwrap.shorten(printable(line), 2 * WIDTH, placeholder=" ...") for line in heading]
    return PrintedTable(
        lines, header, rows, [*verdicts.notes(), *(f"Note: {printable(note)}" for note in notes)], len(header) - 2
    )
