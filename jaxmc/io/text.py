"""The table in a text: which rows belong to it, what its columns are called, and what was passed over."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxmc.io import header
from jaxmc.io.cells import Layout, decoded, is_blank, is_comment, is_spoilt_number, looks_numeric, no_value
from jaxmc.io.rows import Rows, read_rows
from jaxmc.io.sniff import sniff
from jaxmc.io.table import Table, default_name, line_ranges, listed
from jaxmc.stats.chains import require_room

COMPARED = 200  # rows above an unfinished last line, that show how long its last number should be
VARIED = 20  # rows, from which a number shorter than all of theirs is taken as cut, even if their lengths vary
TOTALS = 8  # rows of them, at most
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median|min|max|std\.? ?(dev|err)?|error):?", re.IGNORECASE)
CUT = "line {} is cut short, and was dropped"

Names = tuple[str, ...]  # empty where there is no header


def _digits(cell: str) -> tuple[bool, int]:
    """Whether a number has an exponent, and its length after the decimal mark."""
    return bool(re.search(r"[eEdD]", cell)), len(re.split(r"[.,]", cell.lstrip("+-"))[-1])


def _cut_short(data: bytes, layout: Layout) -> bool:
    """Whether a last line that has no line end stops early, in its cells or within its last number."""
    *above, last = map(decoded, data[-(2**20) :].rsplit(b"\n", COMPARED + 1)[-COMPARED - 1 :])
    cells, dialect = layout.dialect.cells(last), layout.dialect
    if is_blank(last) or is_comment(last) or not layout.fits(cells) or layout.kinds[layout.width - 1] != "n":
        return False
    cell = cells[layout.width - 1]
    if dialect.number(cell) is None:
        return bool(re.fullmatch(r"[-+.,\deEdD]*", cell))
    rows = [each[layout.width - 1] for each in map(dialect.cells, above) if layout.fits(each)]
    lengths = [_digits(each) for each in rows if dialect.number(each) is not None]
    return len(lengths) >= (3 if len(set(lengths)) == 1 else VARIED) and _digits(cell) < min(lengths)


@dataclass
class _Survey:
    """Goes through the gaps between the rows, and sorts the rows into tables by their headers."""

    name: str
    layout: Layout
    rows: Rows
    notes: list[str]
    tables: dict[Names, list[slice]] = field(default_factory=dict)
    passed: list[int] = field(default_factory=list)  # lines of other text

    def _gaps(self) -> Iterator[tuple[int, list[tuple[int, str]]]]:
        """The index of the next row, and the lines before it that are not blank."""
        lines = sorted((number, line) for number, line in self.rows.others.items() if not is_blank(line))
        places = np.searchsorted(self.rows.lines, [number for number, _ in lines])
        for group in np.split(np.arange(len(lines)), np.flatnonzero(np.diff(places)) + 1) if lines else []:
            yield int(places[group[0]]), lines[group[0] : group[-1] + 1]

    def _misfit(self, line: str) -> bool:
        """Whether this is meant as a row, though it has too few cells or too many."""
        cells = [] if is_comment(line) else self.layout.dialect.cells(line)
        due = [cell for cell, kind in zip(cells, self.layout.kinds.ljust(len(cells), "n"), strict=False) if kind != "t"]
        numbers = sum(looks_numeric(cell) or no_value(cell) for cell in due if cell)
        return any(map(looks_numeric, due)) and 3 * numbers >= 2 * sum(map(bool, due))

    def _intrudes(self, line: str) -> bool:
        """Whether a line that stands alone between two rows is a spoilt row, and no message."""
        cells = self.layout.dialect.cells(line)
        if self.layout.dialect.delimiter:
            return self.layout.fits(cells) or (len(cells) > 1 and any(map(looks_numeric, cells)))
        return len(cells) == 1 == self.layout.width or not re.search(r"[^\W\d]{2}", line)

    def _refuse(self, number: int, line: str) -> ValueError:
        dialect, width = self.layout.dialect, self.layout.width
        cells = dialect.cells(line)
        cause = f"it has {len(cells)} cell{'s' * (len(cells) != 1)}, and the other rows have {width}"
        if width == 1 and not all(map(looks_numeric, cells)):
            cause = dialect.complaint(line.strip())
        elif self.layout.fits(cells):
            cause = next(dialect.complaint(cells[i]) for i in self.layout.numeric if dialect.number(cells[i]) is None)
        return ValueError(f"{self.name}, line {number}: {cause}. Mend or remove that line")

    def _no_header(self, gap: list[tuple[int, str]]) -> None:
        """Above rows with a delimiter, names that do not match them may mean that the rows are misread."""
        number, line = gap[-1]
        names = self.layout.dialect.split(header.bare(line))
        plain = self.layout.dialect.delimiter and not is_comment(line) and number + 1 == self.rows.lines[0]
        if plain and sum(map(bool, names)) > 1 and not any(map(looks_numeric, line.replace(",", " ").split())):
            raise ValueError(
                f"{self.name}, line {number}: the header has {len(names)} names, and the rows have "
                f"{self.layout.width} cells. Mend it, or begin it with # if it is a title"
            )
        self.notes.append(f"no line has a name for each of the {self.layout.width} columns, so they are numbered")

    def _header(self, gap: list[tuple[int, str]], current: Names | None) -> tuple[Names, int] | None:
        """Within a table a line has to be more than the right length to begin a new one."""
        found = header.find([line for _, line in gap], self.layout)
        if found is None:
            return None
        names, line = tuple(found[0][: len(self.layout.kinds)]), gap[found[1]][1]
        if current is None or (set(names) & set(current)) - {""}:
            return names, found[1]
        alone = sum(not is_comment(each) for _, each in gap) == 1 and bool(current)
        return None if is_comment(line) or alone or self.layout.width == 1 else (names, found[1])

    def _check(self, gap: list[tuple[int, str]], at: int, heading: int | None) -> None:
        """Refuse a broken row, unless a job was stopped in it. Any other text is passed over."""
        ends = at == len(self.rows.lines)
        plain = [i for i, (_, line) in enumerate(gap) if i != heading and not is_comment(line)]
        for i in plain:
            number, line = gap[i]
            follows, precedes = at > 0 and i == 0, not ends and (i > heading if heading is not None else i == plain[-1])
            spoilt = self.layout.width == 1 and is_spoilt_number(line) and (at > 0 or heading is not None)
            lone = len(plain) == 1 and at > 0 and not ends and heading is None and self._intrudes(line)
            stopped = len(plain) == 1 if ends else heading is not None or "#" in line  # a restart may go on in mid-line
            if not (lone or ((follows or precedes) and (spoilt or self._misfit(line)))):
                self.passed.append(number)
            elif follows and stopped and len(self.layout.dialect.cells(line)) < self.layout.width:
                self.notes.append(CUT.format(number))
            else:
                raise self._refuse(number, line)

    def run(self) -> None:
        current: Names | None = None
        begin = 0
        for at, gap in self._gaps():
            current = current or (() if at else None)
            found = self._header(gap, current) if at < len(self.rows.lines) else None
            self._check(gap, at, found and found[1])
            if not found and at == 0:
                self._no_header(gap)
            if found:
                self.tables.setdefault(current or (), []).append(slice(begin, at))
                current, begin = found[0], at
        self.tables.setdefault(current or (), []).append(slice(begin, len(self.rows.lines)))


def _numeric_header(rows: Rows, layout: Layout) -> tuple[Rows, Names]:
    """Names may be numbers, as in step,2.0,2.5 or pandas' ,0,1. Such a header was taken for the first row."""
    first = int(rows.lines[0])
    if any(number < first and header.names_in(line, layout) for number, line in rows.others.items()):
        return rows, ()
    if line := rows.damaged.get(first):
        cells = layout.dialect.cells(line)[: layout.width]
        if len(cells) > 1 and (not cells[0] or any(not looks_numeric(c) and not no_value(c) for c in cells)):
            repeats = [number for number, other in rows.damaged.items() if other == line]
            return rows.where(~np.isin(rows.lines, repeats)), tuple(cells)
    elif layout.kinds == "n" * layout.width and len(rows.lines) > 2 and layout.width > 1:
        counting = (rows.numbers[:, 0] == np.arange(layout.width)).all()
        if counting and (rows.numbers[:, 1:3] % 1 != 0).all():
            return rows.where(slice(1, None)), tuple(map(str, range(layout.width)))
    return rows, ()


def _longest(survey: _Survey) -> tuple[Names, Rows]:
    """The table with the most rows, and of two alike the later."""
    rows, notes = survey.rows, survey.notes
    spans = {names: [span for span in each if span.stop > span.start] for names, each in survey.tables.items()}
    spans = {names: each for names, each in spans.items() if each}
    chosen = max(reversed(spans), key=lambda names: sum(span.stop - span.start for span in spans[names]))
    for names in (names for names in spans if names != chosen):
        lines = line_ranges(np.concatenate([rows.lines[span] for span in spans[names]]))
        notes.append(f"the numbers on {lines} were left out, as another table" + f" ({listed(names)})" * bool(names))
    if len(spans[chosen]) > 1:
        notes.append(f"the header stands {len(spans[chosen])} times, and the rows under all of them are one series")
    return chosen, rows.where(np.r_[*spans[chosen]]) if len(spans) > 1 else rows


def _without_totals(rows: Rows, layout: Layout, notes: list[str]) -> Rows:
    """A spreadsheet often ends in rows that sum up the others, with a word in their first cell."""

    def sums_up(row: int) -> bool:
        line = rows.damaged.get(int(rows.lines[row]), "")
        cells = [*layout.dialect.cells(line)[:1], *rows.text[:1, row]]
        return any(_TOTAL.fullmatch(cell) for cell in cells)

    end = len(rows.lines)
    while end > max(len(rows.lines) - TOTALS, 1) and sums_up(end - 1):
        end -= 1
    if end == len(rows.lines) or sums_up(end - 1) or sums_up(0):
        return rows
    notes.append(f"the totals on {line_ranges(rows.lines[end:])} were left out")
    return rows.where(slice(end))


def _fault(name: str, line: int, column: int, title: str, complaint: str, count: int) -> str:
    more = f", and {count - 1:,} more of its cells are no numbers" if count > 1 else ""
    return (
        f"{name}, line {line}, column {column + 1} ({title}): {complaint}{more}. "
        "Mend the file, or choose the other columns"
    )


def _columns(table: Table, names: Sequence[str], rows: Rows, layout: Layout) -> None:
    numbers, text = iter(rows.numbers), iter(rows.text)
    for i, kind in enumerate(layout.kinds):
        values = next(numbers if kind == "n" else text)
        given = names[i] if i < len(names) else ""
        if kind in "- " and not any(values) and not given:
            continue
        title = table.unused(given or default_name(i))
        if kind == "t" or (kind != "n" and not any(values)):
            table.text[title] = values
            continue
        table.columns[title] = values
        bad = np.flatnonzero(np.isnan(values) if kind == "n" else [layout.dialect.number(c) is None for c in values])
        if len(bad):
            line = int(rows.lines[bad[0]])
            cell = layout.dialect.cells(rows.damaged[line])[i] if kind == "n" else values[bad[0]]
            table.faults[title] = _fault(table.source, line, i, title, layout.dialect.complaint(cell), len(bad))


def read_text(data: bytes, name: str) -> Table:
    """`data` has plain line ends."""
    layout, table = sniff(data, name), Table(name)
    require_room(data.count(b"\n") * len(layout.numeric) if len(data) > 2**28 else 0, name)
    if not data.endswith(b"\n") and b"\n" in data and _cut_short(data, layout):
        data = data[: data.rfind(b"\n") + 1]
        table.notes.append(CUT.format(data.count(b"\n") + 1))
    rows = read_rows(data, layout)
    rows, numeric = _numeric_header(rows, layout) if len(rows.lines) else (rows, ())
    if not len(rows.lines):
        raise ValueError(f"{name} holds no table of numbers")
    survey = _Survey(name, layout, rows, table.notes)
    survey.run()
    names, rows = _longest(survey)
    rows = _without_totals(rows, layout, table.notes)
    if survey.passed:
        table.notes.append(f"the text on {line_ranges(survey.passed)} is no part of the table, and was passed over")
    inside = [n for n, line in rows.others.items() if rows.lines[0] < n < rows.lines[-1] and is_blank(line)]
    if inside:
        table.notes.append(f"there are no values on {line_ranges(sorted(inside))}; the rows around count as neighbours")
    _columns(table, names or numeric, rows, layout)
    return table
