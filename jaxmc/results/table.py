"""Estimates as a table, in text and in HTML. Names are shown as typed, and never read as markup."""

import html
import io
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass

import numpy as np

from jaxmc.printing import printable
from jaxmc.stats.estimate import Estimate, with_error
from jaxmc.stats.verdict import FEW_COUNTS

MAX_ENTRIES = 64  # rows for one array observable
WIDTH = 100
RULED = "    \n    \n -- \n" + "    \n" * 5  # a line under the header, and no other


@dataclass(frozen=True)
class Table:
    heading: list[str]
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    notes: list[str]
    numeric: int = 3  # columns after the first that are set to the right

    def text(self) -> str:
        from rich import box, console, table, text

        grid = table.Table(box=box.Box(RULED), show_edge=False, pad_edge=False)
        for place, title in enumerate(self.header):
            grid.add_column(title, justify="right" if 0 < place <= self.numeric else "left")
        for row in self.rows:
            grid.add_row(*map(text.Text, row))
        out = io.StringIO()
        console.Console(file=out, width=10_000, color_system=None, force_jupyter=False).print(grid)
        body = [line.rstrip() for line in out.getvalue().splitlines()]
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False) for note in self.notes]
        return "\n".join([*self.heading, "", *body, *([""] if notes else []), *notes])

    def html(self) -> str:
        def cells(tag: str, row: tuple[str, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        def paragraph(lines: list[str]) -> str:
            return "<p>" + "<br>".join(map(html.escape, lines)) + "</p>" if lines else ""

        body = "".join(cells("td", row) for row in self.rows)
        grid = f"<table><thead>{cells('th', self.header)}</thead><tbody>{body}</tbody></table>"
        # The classes stop a notebook from typesetting a name with dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{paragraph(self.heading)}{grid}{paragraph(self.notes)}</div>'
        )


class Tabulated(ABC):
    """It prints as its table."""

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def _entries(name: str, estimate: Estimate) -> Iterator[tuple[str, Estimate | None]]:
    """The rows of one observable. Empty histogram entries are left out, and a long array shows an even sample."""
    if np.ndim(estimate.mean) == 0:
        yield name, estimate
        return
    indices = np.argwhere((estimate.mean != 0) | (estimate.reason != FEW_COUNTS))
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
    return with_error(estimate.mean, estimate.error) + "!" * (not estimate.reliable)


def brief(update: object) -> str:
    """Without the settings that are at their defaults."""
    if not is_dataclass(update) or hasattr(update, "updates"):
        return textwrap.shorten(repr(update), 60, placeholder=" ...")
    given = ((each, repr(getattr(update, each.name))) for each in fields(update))
    own = [f"{each.name}={text}" for each, text in given if text != repr(each.default)]
    return textwrap.shorten(f"{type(update).__name__}({', '.join(own)})", 60, placeholder=" ...")


class Verdicts:
    """Each distinct reason becomes one numbered note."""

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
) -> Table:
    """With the `sweeps` in a step, a further column gives tau_int in those."""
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
    return Table(
        lines, header, rows, [*verdicts.notes(), *(f"Note: {printable(note)}" for note in notes)], len(header) - 2
    )
