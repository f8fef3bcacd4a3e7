"""The names of the columns, among the lines above a table."""

import re
from collections.abc import Iterator, Sequence

from jaxmc.io.cells import Dialect, Layout, is_comment, is_spoilt_number, looks_numeric, words

_MARKER = re.compile(r"^[\s\ufeff]*(#!\s*FIELDS\b|[#%!]+|//)?\s*((columns?|fields)\s*[:=]\s*)?", re.IGNORECASE)
_LEGEND = re.compile(r'\s*@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')
_AXIS = re.compile(r'\s*@\s*([xy])axis\s+label\s+"(.*)"')
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%1]?|\S*[/^°]\S*|[fpnuµmkM]?(s|m|g|K|J|eV|Pa|Hz)\d?|Å\S?|bar|atm|Ha|Ry|a\.?u\.?|units?"
)
_PROSE = re.compile(r"\w:(\s|$)|\s=\s")


def bare(line: str) -> str:
    """Without the marks of a comment."""
    return _MARKER.sub("", line, count=1) if is_comment(line) else line.lstrip("\ufeff")


def spaced(line: str) -> list[str]:
    """Split at spaces, with a unit in brackets left on its name."""
    names: list[str] = []
    for word in words(line):
        unclosed = names and sum(map(names[-1].count, "([")) > sum(map(names[-1].count, ")]"))
        if unclosed or (names and word.startswith(("(", "["))):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _splits(line: str, dialect: Dialect) -> Iterator[list[str]]:
    """Every way to read a header. Programs often delimit it differently from the rows."""
    yield dialect.split(line)
    yield from (Dialect(delimiter).split(line) for delimiter in "\t,;" if delimiter in line)
    yield spaced(line)
    yield re.split(r"\s{2,}", line.strip())


def names_in(line: str, layout: Layout) -> list[str] | None:
    """The names, if this line has one for each column."""
    text = bare(line)
    for names in _splits(text, layout.dialect):
        named = [name for name in names if name]
        if layout.fits(names) and 2 * len(named) >= layout.width - 1 and not all(map(looks_numeric, named)):
            labelled = layout.kinds[0] == "t"  # rows that begin ENERGY: have a header that begins ETITLE:
            prose = _PROSE.search(text.replace(":", "", labelled)) and (
                layout.dialect.delimiter is None or is_comment(line) or len(named) == 1
            )
            return None if prose or not named else names
    return None


def _grace(lines: Sequence[str], layout: Layout) -> list[str] | None:
    """GROMACS names the first column on the x axis, and the others in legends, or a lone one on the y axis."""
    axes = {found[1]: found[2] for line in lines if (found := _AXIS.match(line))}
    legends = {int(found[1] or found[2]): found[3] for line in lines if (found := _LEGEND.match(line))}
    if not axes and not legends:
        return None
    lone = axes.get("y", "") if layout.width == 2 else ""
    return [axes.get("x", ""), *(legends.get(i, lone) for i in range(layout.width - 1))]


def _loosely(line: str, layout: Layout) -> list[str] | None:
    """A lone column's name may have spaces, and R gives the row numbers none."""
    names = layout.dialect.split(line)
    if layout.width == 1 and not _PROSE.search(line):
        return [line.strip()]
    return ["", *names] if len(names) == layout.width - 1 and line.startswith('"') else None


def find(lines: Sequence[str], layout: Layout) -> tuple[list[str], int] | None:
    """The names, and the index of their line. `lines` are all that lie above the rows and are not blank."""
    for i in reversed(range(len(lines))):
        if re.match(r"\s*#!\s*FIELDS", lines[i]) and (names := names_in(lines[i], layout)):
            return names, i
    if names := _grace(lines, layout):
        return names, len(lines) - 1
    plain = [i for i, line in enumerate(lines) if not is_comment(line)]
    comments = [i for i in range(plain[-1] + 1 if plain else 0, len(lines)) if not lines[i].lstrip().startswith("@")]
    # A log may put a warning between the header and the first row.
    plain = [i for i in plain if not re.match(r"\s*(WARNING|NOTE|INFO)\b", lines[i])]
    if layout.width == 1 and len(plain) > 1 and is_spoilt_number(lines[plain[-1]]):
        plain.pop()
    for i in [*plain[-1:], *reversed(comments)]:
        if names := names_in(lines[i], layout):
            units = 2 * sum(bool(_UNIT.fullmatch(name)) for name in names[: layout.width]) > layout.width
            if units and i > 0 and (above := names_in(lines[i - 1], layout)):
                return above, i - 1
            return names, i
    if plain and (names := _loosely(lines[plain[-1]], layout)):
        return names, plain[-1]
    return None
