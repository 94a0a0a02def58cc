"""Text files, and tables of numbers in them, as programs and spreadsheets save them."""

import codecs
import csv
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import Table
from gaborcl._io.streams import open_bytes
from gaborcl._types import Floats

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT_MARKS = "#%!"
_NO_VALUE = "#n/a|n/?a|<na>|null|none|--"
_STARTS_WITH_NUMBER = re.compile(
    rf"""[\s,;|"']*(?:(?:{_NO_VALUE})[\s,;|"']+)*"""
    r"""(?:[-+]?[.,]?\d[-+\d.,ed]*|nan|[-+]?inf)(?:$|[\s,;|"'#])""",
    re.IGNORECASE,
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)")
# A row whose first cell is faulty is no header: it goes on with two or more decimal numbers.
_BAD_START = re.compile(
    r"[^,;|\t#\d]*[#\d][^,;|\t]*([,;|\t]\s*[-+]?\d*\.\d+([eEdD][-+]?\d+)?){2,}\s*"
)
# Like "units: GHz" or "fsky = 0.4", which say something of the table and name no columns.
_REMARK = re.compile(r"\w*units?\s*[:=]|[^\W\d]\w*\s*[:=]\s+[-+.]?\d", re.IGNORECASE)
_COLUMNS_ARE = re.compile(r"^col(umn)?s\s*[:=]\s*", re.IGNORECASE)
_NUMERIC = re.compile(r"\d|^[-+]?(nan|inf)$", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
# Fortran writes 1.0D+03, and drops the letter from an exponent of three digits.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}$))")


def read_text(path: Path) -> str:
    """The text of a file, without a byte-order mark and with ``\\n`` for every line end."""
    with open_bytes(path, str(path)) as stream:
        raw = stream.read()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            log.warning("%s is not UTF-8, so it is read as Windows-1252.", path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a")


def read_table(path: Path) -> Table:
    """The numeric columns of a table, below any lines of header. An empty or NA cell is NaN."""
    header: list[str] = []
    lines: dict[int, str] = {}
    for number, line in enumerate(read_text(path).replace("−", "-").split("\n"), start=1):
        content = line.strip().strip(",;|\"' \t")
        if not content:
            continue
        comment = content[0] in _COMMENT_MARKS and not _SPREADSHEET_ERROR.match(content)
        if lines or _STARTS_WITH_NUMBER.match(line) or (not comment and _BAD_START.fullmatch(line)):
            if not comment:
                lines[number] = re.split(r"\s#(?!N/A)", line)[0] if "#" in line else line
        else:
            header.append(line.lstrip(_COMMENT_MARKS + " "))
    if not lines:
        raise InputError(f"{path} holds no rows of numbers. Give a table with a number per cell.")

    delimiter = _delimiter(list(lines.values()))
    values, width, numeric = _numeric_columns(path, lines, delimiter)
    headings = _headings(header, delimiter, width, numeric)
    # pandas adds an unnamed column that counts the rows.
    if any(headings) and not headings[0] and np.array_equal(values[0], np.arange(len(lines))):
        values, headings = values[1:], headings[1:]
    parts = [re.fullmatch(r"(?:\d+:)?(.*?)\s*(?:\[(.*)\]|\((.*)\))?", text) for text in headings]
    return Table(
        values,
        names=[part[1] if part else "" for part in parts],
        units=[(part[2] or part[3] or "") if part else "" for part in parts],
        notes="\n".join(header),
    )


def _numeric_columns(
    path: Path, lines: dict[int, str], delimiter: str | None
) -> tuple[Floats, int, list[int]]:
    """The values (columns, rows) of numbered lines, their count of cells, and which hold them."""
    # NumPy is ten times as quick, if every cell is a plain number.
    with suppress(ValueError):
        values = np.loadtxt(list(lines.values()), delimiter=delimiter, comments=None, ndmin=2).T
        return values, len(values), list(range(len(values)))
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    first, width = next((line, len(row)) for line, row in rows.items())
    for number, row in rows.items():
        if len(row) != width:
            raise InputError(
                f"{path}, line {number}: {len(row)} columns, but line {first} has {width}. "
                "Check that the file is complete and holds one table."
            )
    numeric = [n for n in range(width) if any(_NUMERIC.search(row[n]) for row in rows.values())]
    values = _numbers(path, {line: [row[n] for n in numeric] for line, row in rows.items()})
    return values, width, numeric


def _delimiter(lines: list[str]) -> str | None:
    """What separates the cells, or None for runs of white space."""
    first = lines[0].strip()
    for mark in ";|":
        if mark in first:
            return mark
    # In "2  1016,7" the comma is a decimal one.
    if "," in first and not re.search(r"\d\s+[-+\d]", re.sub(r'"[^"]*"', "", first)):
        return ","
    # Tabs can hold empty cells, but people also use them loosely to line columns up.
    if "\t" in first and len({line.count("\t") for line in lines}) == 1:
        return None if re.search(r"\d +[-+\d]", first) else "\t"
    return None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip("\"'") for cell in cells]
    return ["" if re.fullmatch(_NO_VALUE, cell, re.IGNORECASE) else cell for cell in cells]


def _headings(
    header: list[str], delimiter: str | None, width: int, numeric: list[int]
) -> list[str]:
    """Headings of the `numeric` columns, from the last line of the header that fits them."""
    for text in reversed(header):
        line = _COLUMNS_ARE.sub("", text)
        if _REMARK.match(line):
            continue
        words = re.findall(r"[^\s,]+(?:\s+(?:\[[^]]*\]|\([^)]*\))(?![^\s,]))?", line)
        cells = _cells(line, delimiter)
        aligned = [cells[n] for n in numeric] if len(cells) == width else cells
        for headings in (aligned, words):
            if len(headings) == len(numeric) and any(char.isalpha() for char in line):
                return headings
    return [""] * len(numeric)


def _numbers(path: Path, rows: dict[int, list[str]]) -> Floats:
    """Cells by line number, as an array of shape (columns, rows)."""
    cells = [cell for row in rows.values() for cell in row]
    points = any("." in cell for cell in cells)
    decimal_comma = not points and any("," in c and not _GROUPED.fullmatch(c) for c in cells)

    def parse(cell: str, line: int) -> float:
        text = cell.replace(",", ".") if decimal_comma else cell
        if points and _GROUPED.fullmatch(cell):
            text = cell.replace(",", "")
        try:
            return float(_FORTRAN_EXPONENT.sub("e", text) or "nan")
        except ValueError:
            raise InputError(
                f"{path}, line {line}: cannot read {cell[:40]!r} as a number. "
                "Write numbers like 1234.5 or 1.2345e3, and start comments with #."
            ) from None

    return np.array([[parse(cell, line) for cell in row] for line, row in rows.items()]).T
