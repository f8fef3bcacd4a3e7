"""Estimates as a table, in text and in HTML. Names are shown as typed, and never read as markup."""

import html
import io
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from jaxmc.stats.estimate import Estimate, with_error
from jaxmc.stats.verdict import FEW_COUNTS

HEADER = ("observable", "mean(error)", "tau_int", "ess", "verdict")
MAX_ENTRIES = 64  # rows for one array observable
WIDTH = 100


def printable(text: str) -> str:
    """Control characters as escapes, so that they cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


@dataclass(frozen=True)
class Table:
    heading: list[str]
    rows: list[tuple[str, ...]]
    notes: list[str]

    def text(self) -> str:
        from rich import box, console, table, text

        grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for title in HEADER:
            grid.add_column(title, justify="left" if title in (HEADER[0], HEADER[-1]) else "right")
        for row in self.rows:
            grid.add_row(*map(text.Text, row))
        out = io.StringIO()
        console.Console(file=out, width=10_000, color_system=None, force_jupyter=False).print(grid)
        body = [line.rstrip().replace("─", "-") for line in out.getvalue().splitlines()]
        notes = [textwrap.fill(note, WIDTH, subsequent_indent="    ") for note in self.notes]
        return "\n".join([*self.heading, "", *body, *([""] if notes else []), *notes])

    def html(self) -> str:
        def cells(tag: str, row: tuple[str, ...]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        def paragraph(lines: list[str]) -> str:
            return "<p>" + "<br>".join(map(html.escape, lines)) + "</p>" if lines else ""

        body = "".join(cells("td", row) for row in self.rows)
        grid = f"<table><thead>{cells('th', HEADER)}</thead><tbody>{body}</tbody></table>"
        # The classes stop a notebook from typesetting a name with dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{paragraph(self.heading)}{grid}{paragraph(self.notes)}</div>'
        )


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


def _tau(estimate: Estimate) -> str:
    if math.isfinite(estimate.tau_int):
        return with_error(estimate.tau_int, estimate.tau_int_error)
    bound = estimate._tau_bound
    return f"> {float(f'{bound:.2g}'):,g}" if math.isfinite(bound) else "-"


def tabulate(heading: list[str], estimates: Mapping[str, Estimate]) -> Table:
    """Each distinct reason becomes one numbered note."""
    notes: dict[str, int] = {}
    rows = []
    for name, whole in estimates.items():
        for label, estimate in _entries(printable(name), whole):
            if estimate is None:
                rows.append((label, *[""] * (len(HEADER) - 1)))
                continue
            verdict = "reliable"
            if not estimate.reliable:
                verdict = f"unreliable [{notes.setdefault(estimate.reason, len(notes) + 1)}]"
            ess = f"{estimate.ess:,.0f}" if estimate.ess < 1e15 else "-"
            rows.append((label, with_error(estimate.mean, estimate.error), _tau(estimate), ess, verdict))
    lines = [textwrap.shorten(printable(line), 2 * WIDTH, placeholder=" ...") for line in heading]
    return Table(lines, rows, [f"[{number}] {printable(reason)}" for reason, number in notes.items()])
