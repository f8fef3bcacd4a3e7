"""How the cells of a text table are written: what separates them, and what counts as a number."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

COMMENT = ("#", "@", "%", "!", "//", "&")

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NO_VALUE = re.compile(
    r"|[+-]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|\*+|#{2,}|#(n/a|div/0!|value!|num!|ref!|name\?|null!)"
    r"|n/?a|<na>|null|none|missing|[-–—?.]|--",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ]\d{3})+([.,]\d+)?")
_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d(\d\d)?")
_RULE = re.compile(r"[\s,;|\"\x00\ufeff]*|[\s+|:]*(?:[-=_]{3}[-=_\s+|:]*)|\s*-([\s,;|]+-)+\s*|```\w*")
_NEARLY = re.compile(r"[+-]?[.,]?\d[\d.,eEdD+-]*")
_WORD = re.compile(r"""\s*(?:"((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\S+))""")
_REMARK = re.compile(r"\s+(#|!|//)(\s.*)?$|(?<=\d)#[ !].*")
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})
_TRUTH = {"true": 1.0, "false": 0.0}


def decoded(line: bytes) -> str:
    """As UTF-8 or, where it is not that, as the Western code page of Windows."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A is a cell, and some put a comment in quotes."""
    line = line.lstrip(' \t\ufeff"')
    return line.startswith(COMMENT) and not (line[:2].upper() in ("#N", "#D", "#V", "#R") and _spreadsheet_error(line))


def is_blank(line: str) -> bool:
    """Nothing but delimiters and dashes."""
    return bool(_RULE.fullmatch(line))


def _spreadsheet_error(line: str) -> bool:
    return bool(_NO_VALUE.fullmatch(re.split(r'[\s,;|"]', line)[0]))


def no_value(cell: str) -> bool:
    return bool(_NO_VALUE.fullmatch(cell))


def is_spoilt_number(line: str) -> bool:
    """Such as (1.5) or 1.5 eV: in a single column it is meant as a value, and is neither a name nor a remark."""
    return len(line.split()) <= 2 and bool(re.search(r"\d[.,．]\d", line)) and not re.search("[:=]", line)


def words(line: str) -> list[str]:
    """Split at spaces, except within quotes."""
    if '"' not in line and "'" not in line:
        return line.split()
    return [double.replace('""', '"') or single or bare for double, single, bare in _WORD.findall(line)]


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None  # None is any run of spaces
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            return words(line)
        if '"' in line and "\0" not in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def cells(self, line: str) -> list[str]:
        """Of a row: without a remark at its end, and with the minus signs and spaces of typesetting made plain."""
        line = line if line.isascii() else line.translate(_PLAIN)
        return self.split(_REMARK.sub("", line) if '"' not in line and re.search("[#!/]", line) else line)

    def number(self, cell: str) -> float | None:
        """Fortran's 1.0D-03 and 1.0-100 count too."""
        if self.decimal == ",":
            cell = "" if "." in cell else cell.replace(",", ".")
        if found := _NUMBER.fullmatch(cell):
            value = float(f"{found[1] or found[3]}e{found[2] or found[4] or 0}")
            return value if abs(value) < float("inf") else None
        return _TRUTH.get(cell.lower())

    def complaint(self, cell: str) -> str:
        """Why this is no number."""
        if not cell:
            return "the cell is empty"
        if set(cell) == {"*"}:
            return f"{cell!r} is a number that did not fit its Fortran format"
        if _GROUPED.fullmatch(cell) and not _NUMBER.fullmatch(cell.replace(",", ".")):
            return f"{cell!r} has separators for thousands; save the numbers without them"
        if Dialect(None, "," if self.decimal == "." else ".").number(cell) is not None:
            return f"{cell!r} has another decimal mark than the {self.decimal!r} of the other rows"
        return f"{cell!r:.40} is not a finite number"


@dataclass(frozen=True)
class Layout:
    """The form of a table's rows."""

    dialect: Dialect
    kinds: str  # for each column: "n" for numbers, "t" for text, "-" for NaN and the like, " " for nothing

    @cached_property
    def numeric(self) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind == "n"]

    @cached_property
    def width(self) -> int:
        """Without the empty cells that delimiters at the end of each line make."""
        return len(self.kinds.rstrip(" "))

    def fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= self.width and not any(cells[len(self.kinds) :])


def looks_numeric(cell: str) -> bool:
    """A number in some spelling, or a slip for one. A date is none."""
    nearly = _NEARLY.fullmatch(cell) and cell.count("-", 1) < 2 and not _DATE.fullmatch(cell)
    return bool(nearly or _NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))
