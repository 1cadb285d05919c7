"""Tables of numbers as ImageJ, MATLAB, NumPy and spreadsheets save them."""

import codecs
import csv
import os
import re
from pathlib import Path
from typing import Any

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
# In this order, because UTF-32's mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}

Rows = dict[int, list[str]]  # cells by line number


def read_info(path: Path) -> ImageInfo:
    values, heading = _table(path)
    metadata = stated(heading=heading * (len(heading) == values.shape[1]), signals=_signals(values))
    return ImageInfo(values.shape, np.dtype(float), metadata=metadata)


def _signals(values: Array) -> dict[str, Any] | None:
    """The axis along which its signals run, and its lines of positions; None for a picture."""
    axis = int(values.shape[1] > values.shape[0])
    lines = values if axis else values.T
    if len(lines) > 1 and lines.shape[1] < _LONG * len(lines):
        return None
    steps = np.sign(np.nan_to_num(np.diff(np.where(np.isfinite(lines), lines, np.nan))))
    is_ordered = (
        (np.ptp(steps, axis=1) < 2) & (abs(steps.mean(axis=1)) > _MOVING) if steps.size else []
    )
    ordered = np.flatnonzero(is_ordered).tolist()
    if len(lines) > _MOST_LINES:
        return {"axis": axis, "positions": [0]} if ordered == [0] else None
    return {"axis": axis, "positions": ordered[: len(lines) - 1]}


def read(path: Path) -> Array:
    return _table(path)[0]


def _table(path: Path) -> tuple[Array, list[str]]:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"a text table may have {MAX_BYTES // 2**20} MiB; save it as a TIFF")
    text = decode(path.read_bytes()).translate(_PLAIN)
    lines = {
        number: line
        for number, line in enumerate(re.split("\r*\n|\r", text), 1)
        if line.strip(' \t,;|"') and not _COMMENT.match(line)
    }
    separator = _separator(list(lines.values()))
    rows, heading = _without_labels({n: _split(line, separator) for n, line in lines.items()})
    _check_table(rows)
    _check_commas(rows, separator, lines, len(heading))
    return np.array(
        [[float(c.lower().replace(",", ".").replace("d", "e")) for c in r] for r in rows.values()]
    ), heading


def check(path: Path, info: ImageInfo) -> None:
    if len(info.shape) > 2:
        raise ValueError(
            f"Cannot write {path.name!r}: a table has at most two axes; got shape {info.shape}. "
            "A TIFF holds any shape."
        )


def write(path: Path, pixels: Array, info: ImageInfo) -> None:
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    # Floats always, so that no row is taken for labels or for decimal commas.
    rows = np.atleast_2d(pixels).astype(float).tolist()
    heading = info.metadata.get("heading") if "signals" in info.metadata else None
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter=separator, lineterminator=os.linesep)
        table.writerows([heading] * bool(heading) + rows)


def decode(data: bytes) -> str:
    """The text of a file in any usual encoding, without its byte-order mark."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is not a text file")
    return text.rstrip("\0").lstrip("\ufeff")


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


def _without_labels(rows: Rows) -> tuple[Rows, list[str]]:
    """The values and their headings, without titles, row numbers and empty columns on the left."""
    if not any(map(_count_numbers, rows.values())):
        raise ValueError("it holds no table of numbers")
    width = len(rows[max(rows)])
    heading: list[str] = []
    for number, cells in list(rows.items())[:-1]:
        found, filled = _count_numbers(cells), len(list(filter(None, cells)))
        # A full row that is mostly numbers is data with a typo, which must not vanish.
        # Under the headings, half of it will do.
        is_data = 2 * found + (found and len(heading) == width) > filled
        if found == filled or (len(cells) >= width and is_data):
            break
        heading = rows.pop(number)
    while all(cells and not cells[0] for cells in rows.values()):
        rows = {number: cells[1:] for number, cells in rows.items()}
        heading = heading[1:]

    first, *rest = rows.values()
    if rest and _counts_up(first[1:] if not first[0] else first):
        fractions = not all(cell.isdigit() for cells in rest for cell in cells)
        if not first[0] or (len(first) > 2 and len(rest) == len(first) and fractions):
            heading = rows.pop(min(rows))
        elif len(first) > 3 or (len(first) > 2 and len(rest) == len(first)):
            raise ValueError(
                f"line {min(rows)} may be column numbers or data; remove it, or write its "
                "values with a decimal point"
            )
    unnamed = bool(heading) and (not heading[0] or len(heading) == width - 1 > 1)
    if unnamed and _counts_up([cells[0] for cells in rows.values()]):
        rows, heading = (
            {number: cells[1:] for number, cells in rows.items()},
            heading[not heading[0] :],
        )
    return rows, heading


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _check_table(rows: Rows) -> None:
    first = min(rows)
    for number, cells in rows.items():
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:40]!r}, which is not a plain number" if cell else "no value"
                raise ValueError(f"line {number}, column {column} has {found}")
        if len(cells) != len(rows[first]):
            raise ValueError(
                f"line {number} has {len(cells)} values, but line {first} has {len(rows[first])}"
            )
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
        raise ValueError(
            f"line {min(rows)}, {lines[min(rows)].strip()!r}, may be one number or two; "
            "write decimal points"
        )
    # Counts such as 989 beside 3.966 or 3,966, and no other fractions.
    marked = commas or points
    whole = any(cell.isdigit() and float(cell) > (0 if commas else 9) for cell in cells)
    if (commas and points) or (marked and whole and all(map(_GROUPED.fullmatch, marked))):
        raise ValueError(
            f"in line {cells[marked[0]]}, {marked[0]!r} may have a decimal mark or a thousands "
            "separator; save the table with decimal points and no thousands separators"
        )
