"""Tables of numbers as ImageJ, MATLAB, NumPy and spreadsheets save them."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import chardet
import numpy as np

from .._typing import Array
from ._info import ImageInfo, stated

MAX_BYTES = 2**27
# A table holds signals if it is this many times as long as wide, and either has few lines or starts
# with one of positions. Those only rise or only fall, in this share of their steps.
_LONG, _MOST_LINES, _MOVING = 4, 4, 0.9
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r'[ "]*(%|#(?![A-Z/0]+[!?]|N/A|#+[\t;,]))')  # but not #DIV/0! and its like
_SEPARATORS = ("\t", ";", "|", ",", " ")
# Digits are the same in every code page, and a few words are too little to tell more of them apart.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_PLAIN = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}

Rows = dict[int, list[str]]  # cells by line number


def read_info(path: Path) -> ImageInfo:
    values, (heading, *units) = _table(path)
    metadata = stated(heading=heading, units=units, signals=_signals(values))
    return ImageInfo(values.shape, np.dtype(float), metadata=metadata)


def _signals(values: Array) -> dict[str, Any] | None:
    """The axis along which its signals run, and its lines of positions; None for a picture."""
    axis = int(values.shape[1] > values.shape[0])
    lines = values if axis else values.T
    if len(lines) > 1 and lines.shape[1] < _LONG * len(lines):
        return None
    ordered = np.flatnonzero(_is_ordered(lines)).tolist() if lines.shape[1] > 1 else []
    if len(lines) > _MOST_LINES:
        return {"axis": axis, "positions": [0]} if ordered == [0] else None
    return {"axis": axis, "positions": ordered[: len(lines) - 1]}


def _is_ordered(lines: Array) -> Array:
    steps = np.sign(np.nan_to_num(np.diff(np.where(np.isfinite(lines), lines, np.nan))))
    return (np.ptp(steps, axis=1) < 2) & (abs(steps.mean(axis=1)) > _MOVING)


def read(path: Path) -> Array:
    return _table(path)[0]


def _table(path: Path) -> tuple[Array, list[list[str]]]:
    """The values, and the columns' names with any rows of units under them."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"the limit for a text table is {MAX_BYTES >> 20} MiB; save it as a TIFF")
    if "\0" in (text := decode(path.read_bytes()).translate(_PLAIN).rstrip("\0")):
        raise ValueError("it is not a text file")
    lines = {
        number: line
        for number, line in enumerate(re.split("\r*\n|\r", text), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    separator = _separator(list(lines.values()))
    rows, names = _without_labels({n: _split(line, separator) for n, line in lines.items()})
    _check_table(rows)
    _check_commas(rows, separator, lines, len(names[0]))
    values = np.array(
        [[float(c.lower().replace(",", ".").replace("d", "e")) for c in r] for r in rows.values()]
    )
    width, is_open = values.shape[1], all(lines[n].rstrip('" ')[-1] in ",;|\t" for n in rows)
    # Where a single column is filled, its lines do not show the separator.
    spare = re.findall("[^,;|]+", ",".join(names[0]))[1:] if width == 1 else names[0][width:]
    is_long = len(values) >= _LONG * width
    if (spare or (is_open and width == 1)) and is_long and _is_ordered(values.T).all():
        name = "".join(f" ({name.strip()!r})" for name in spare[:1])
        raise ValueError(f"column {width + 1}{name} is empty, so it has positions and no values")
    return values, [row[:width] for row in names] if len(names[0]) >= width else [[]]


def check(info: ImageInfo) -> None:
    if len(info.shape) > 2:
        fact = f"a table has at most two axes; got shape {info.shape}."
        raise ValueError(f"{fact} A TIFF holds any shape.")


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    # Floats always, so that no row is taken for labels or for decimal commas.
    rows = np.atleast_2d(pixels).astype(float).tolist()
    names = [info.metadata.get("heading"), *info.metadata.get("units", [])]
    # A spreadsheet would take these for formulas.
    names = [[re.sub("^(?=[-=+@].)", "'", cell) for cell in row] for row in names if row]
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter=separator, lineterminator=os.linesep)
        table.writerows(names * ("signals" in info.metadata) + rows)


def decode(data: bytes) -> str:
    """The text of a file in any usual encoding, without its byte-order mark."""
    found = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=MAX_BYTES)
    return data.decode(found["encoding"] or "utf-8", "replace")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = line.split()
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _separator(lines: list[str]) -> str:
    """The one that leaves the fewest cells that are not numbers, and the most that are."""

    def merit(separator: str) -> tuple[float, int]:
        rows = [_split(line, separator) for line in lines[-20:]]
        numeric = [row for row in rows if _count_numbers(row)]
        clean = sum(_count_numbers(row) / len(list(filter(None, row))) for row in numeric)
        return len(numeric) and clean / len(numeric) * min(len(numeric), 2), sum(map(len, numeric))

    return max(_SEPARATORS, key=merit)


def _without_labels(rows: Rows) -> tuple[Rows, list[list[str]]]:
    """The values and their headings, without titles, row numbers and empty columns on the left."""
    if not any(map(_count_numbers, rows.values())):
        raise ValueError("it holds no table of numbers")
    width, seen = len(rows[max(rows)]), set(rows)
    names: list[list[str]] = [[]]
    for number, cells in list(rows.items())[:-1]:
        found, filled = _count_numbers(cells), len(list(filter(None, cells)))
        # A full row that is mostly numbers is data with a typo, which must not vanish.
        # Under the headings, half of it will do.
        is_data = 2 * found + (found and len(names[0]) == width) > filled
        if found == filled or (len(cells) >= width and is_data):
            break
        # Units stand right under a name for each column, and may leave some out.
        is_under = number - 1 in seen and len(names[0]) >= max(width, len(cells))
        names = [*names, cells] if is_under and not _count_numbers(names[0]) else [cells]
        del rows[number]
    while all(cells and not cells[0] for cells in rows.values()):
        rows = {number: cells[1:] for number, cells in rows.items()}
        names = [row[1:] for row in names]

    first, *rest = rows.values()
    if rest and _counts_up(first[1:] if not first[0] else first):
        fractions = not all(cell.isdigit() for cells in rest for cell in cells)
        if not first[0] or (len(first) > 2 and len(rest) == len(first) and fractions):
            names = [rows.pop(min(rows))]
        elif len(first) > 3 or (len(first) > 2 and len(rest) == len(first)):
            advice = "remove it, or write its values with a decimal point"
            raise ValueError(f"line {min(rows)} may be column numbers or data; {advice}")
    unnamed = bool(heading := names[0]) and (not heading[0] or len(heading) == width - 1 > 1)
    if unnamed and _counts_up([cells[0] for cells in rows.values()]):
        rows = {number: cells[1:] for number, cells in rows.items()}
        names = [row[not heading[0] :] for row in names]
    return rows, names


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _check_table(rows: Rows) -> None:
    first = min(rows)
    width = len(rows[first])
    for number, cells in rows.items():
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:40]!r}, which is not a plain number" if cell else "no value"
                raise ValueError(f"line {number}, column {column} has {found}")
        if len(cells) != width:
            raise ValueError(f"line {number} has {len(cells)} values, but line {first} has {width}")
    blocks = np.split(list(rows), np.flatnonzero(np.diff(list(rows)) > 1) + 1)
    if len(blocks) > 1 and all(len(block) == len(blocks[0]) > 2 for block in blocks):
        raise ValueError(f"it holds {len(blocks)} tables; save a stack as a TIFF")


def _check_commas(rows: Rows, separator: str, lines: dict[int, str], headings: int) -> None:
    """Refuse the few tables that can be read in two ways."""
    cells = {cell: number for number, row in rows.items() for cell in row}
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    is_counted = len(rows) > 3 and _counts_up([cells[0] for cells in rows.values()])
    may_be_one = separator == "," and headings != 2 and not is_counted
    if may_be_one and all(re.fullmatch(r"-?\d+,\d+", lines[n].strip()) for n in rows):
        fact = f"line {min(rows)}, {lines[min(rows)].strip()!r}, may be one number or two"
        raise ValueError(f"{fact}; write decimal points")
    # Counts such as 989 beside 3.966 or 3,966, and no other fractions.
    marked = commas or points
    whole = any(cell.isdigit() and float(cell) > (0 if commas else 9) for cell in cells)
    if (commas and points) or (marked and whole and all(map(_GROUPED.fullmatch, marked))):
        raise ValueError(
            f"in line {cells[marked[0]]}, {marked[0]!r} may have a decimal mark or a thousands "
            "separator; save the table with decimal points and no thousands separators"
        )
