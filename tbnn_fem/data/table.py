"""Text and spreadsheet files, as people save them, to a table of numbers under an optional header."""

import codecs
import csv
import re
import warnings
import zipfile
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ..errors import InputError
from ..tensors import Array

MAX_ROWS, MAX_CELLS = 5_000_000, 100_000_000
_PREAMBLE = 300  # rows that are searched for the header
_LONGEST_LINE = 2**20  # characters
_GLANCE = 2**14  # characters of a line that tell its delimiter
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)

Row = tuple[int, list[str]]
IsHeader = Callable[[list[str]], bool]


@dataclass
class Table:
    name: str
    header: list[str] | None
    values: Array  # NaN where a cell holds no number
    lines: Array
    first_text: dict[int, str]  # by column, the first cell that holds no number

    def locate(self, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}"

    def column(self, index: int) -> Array:
        values = self.values[:, index]
        bad = ~np.isfinite(values)
        if bad.any():
            row = int(bad.argmax())
            text = self.first_text.get(index, "")
            label = repr(self.header[index]) if self.header else index + 1
            found = f"holds {text[:40]!r}, which is not a finite number" if text else "is empty"
            raise InputError(
                f"{self.locate(row)}: column {label} {found}. Mend or remove that line; if it is the last, "
                "the file may be truncated."
            )
        return values


def encoding_of(start: bytes) -> str:
    """The encoding of a text file that starts with these bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # numbers read the same in every legacy code page
    return "utf-8-sig"


def read_table(path: Path, is_header: IsHeader) -> Table:
    rows = _sheet_rows(path) if zipfile.is_zipfile(path) else _text_rows(path, is_header)
    rows = ((line, cells) for line, cells in rows if any(map(str.strip, cells)))
    top = list(islice(rows, _PREAMBLE))
    header, titles, start = _find_header(top, is_header)
    body = (row for row in chain(top[start:], rows) if not _is_comment(row[1]) and row[1] not in titles)
    table = _parse(str(path), header, body)
    if not len(table.values):
        raise InputError(
            f"{path} holds no rows of two or more numbers. Save it as CSV, text, xlsx or npz with its data."
        )
    return table


def _clean(cell: str) -> str:
    return cell.strip().lstrip("'").replace("−", "-")


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(_clean(cell))) for cell in cells)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "//", "!", "%")) and not cells[0].startswith(
        ("#N", "#D", "#V", "#R")
    )


def _text_rows(path: Path, is_header: IsHeader) -> Iterator[Row]:
    with path.open("rb") as binary:
        start = binary.read(2**16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")):
        raise InputError(
            f"{path} is truncated, or in a format that is not read. Save it as CSV, xlsx or npz."
        )
    with path.open(encoding=encoding_of(start), errors="replace") as file:
        lines = _lines(file, path)
        top = list(islice(lines, _PREAMBLE))

        def share_of_numbers(delimiter: str | None) -> tuple[int, float]:
            rows = [[cell for cell in _split(line[:_GLANCE], delimiter) if cell.strip()] for line in top]
            shares = [_count_numbers(row) / len(row) for row in rows if _count_numbers(row) > 1]
            return round(10 * sum(shares) / max(len(top), 1)), sum(shares)

        delimiter = max(("\t", ";", ",", "|", None), key=share_of_numbers)
        for number, line in enumerate(chain(top, lines), 1):
            cells = _split(line, delimiter)
            if delimiter is None and number <= _PREAMBLE and not _count_numbers(cells):
                cells = _split_labels(line, is_header) or cells
            yield number, cells


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE + 1), ""), 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{path}, line {number}: it is over {_LONGEST_LINE:,} characters long. Save the data as a "
                "table, with one line for each point."
            )
        yield line.strip("\n\x1a\ufeff")


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.replace('"', "").split()
    try:
        return (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        return [line]


def _split_labels(line: str, is_header: IsHeader) -> list[str] | None:
    """Above whitespace-separated numbers, labels may themselves hold spaces, or have commas between them."""
    for separator in (r"[,;\t]", r"\s{2,}", r"\s+(?![\s(\[])"):
        cells = re.split(separator, line.strip().lstrip("#%!/ "))
        if is_header(cells) and all(len(re.findall(r"\d\d", cell)) < 2 for cell in cells):
            return cells
    return None


def _sheet_rows(path: Path) -> Iterator[Row]:
    import openpyxl

    def cells(sheet: openpyxl.worksheet.worksheet.Worksheet) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # files may declare wrong ones
        for row in islice(sheet.iter_rows(values_only=True), MAX_ROWS + _PREAMBLE):
            yield ["" if cell is None else str(cell) for cell in row]

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [
                sheet
                for sheet in book.worksheets
                if sum(_count_numbers(row) > 1 for row in islice(cells(sheet), _PREAMBLE)) > 1
            ] or book.worksheets[:1]
            if len(sheets) == 1:
                yield from enumerate(cells(sheets[0]), 1)
                return
    except Exception as error:  # a damaged workbook raises whatever its XML parser met
        raise InputError(f"{path} is not a readable xlsx file ({error}). Save it again, or as CSV.") from None
    names = ", ".join(repr(sheet.title) for sheet in sheets)
    raise InputError(f"{path} has data on several sheets: {names}. Save each as a file of its own.")


def _find_header(top: list[Row], is_header: IsHeader) -> tuple[list[str] | None, list[list[str]], int]:
    """The labels, the rows that they stand in (which may recur further down), and where numbers start."""
    header, titles = None, []
    for position, (_, cells) in enumerate(top):
        numbers = _count_numbers(cells)
        if header is not None and numbers and not _is_comment(cells):
            return header, titles, position
        if numbers < 2 and is_header(cells):
            header, titles = [cell.strip().lstrip("#%!/ ") for cell in cells], [cells]
        elif header is not None and len(titles) == 1 and 1 < len(cells) <= len(header) and not numbers:
            titles.append(cells)  # a row of units
            units = [cell.strip().lstrip("# ") for cell in cells] + [""] * len(header)
            header = [f"{label} [{unit}]" if unit else label for label, unit in zip(header, units)]
    if header is not None and len(top) < _PREAMBLE:
        return header, titles, len(top)
    for position, (_, cells) in enumerate(top):
        if _count_numbers(cells) > max(1, sum(map(bool, cells)) / 2) and not _is_comment(cells):
            return None, [], position
    return None, [], len(top)


def _parse(name: str, header: list[str] | None, rows: Iterator[Row]) -> Table:
    values, lines, first_text = array("d"), array("q"), dict[int, str]()
    marks: dict[str, int] = {}  # the first line with each decimal mark
    width = 0
    for line, cells in rows:
        if not width:
            width = max(
                len(header or ()), max(i for i, cell in enumerate(cells, 1) if cell.strip() or i == 1)
            )
            if header and width == len(header) + 1 and len(header) > 5 and cells[0].strip() in ("0", "1"):
                header = ["", *header]  # row numbers without a label
        expected = len(header) if header else width
        if "".join(cells[expected:]).strip() or (header is None and len(cells) < width):
            raise InputError(
                f"{name}, line {line}: there are {len(cells)} columns where {expected} are expected. Is the "
                "line cut short, or are commas used both between and within numbers? Then save with "
                "semicolons."
            )
        cells = cells[:width] + [""] * (width - len(cells))
        try:
            numbers = list(map(float, cells))
            if "." not in marks and "." in "".join(cells):
                marks["."] = line
        except ValueError:
            numbers = [_number(cell, line, marks) for cell in cells]
        if not abs(sum(numbers)) < np.inf:
            for column in np.flatnonzero(~np.isfinite(numbers)):
                first_text.setdefault(int(column), cells[column].strip())
        values.extend(numbers)
        lines.append(line)
        if len(lines) > MAX_ROWS or len(values) > MAX_CELLS:
            raise InputError(
                f"{name} is beyond the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Thin it out."
            )
    if len(marks) > 1:
        raise InputError(
            f"{name} has a comma in a number on line {marks[',']} and a point on line {marks['.']}, so one "
            "may separate thousands. Save it with one decimal mark and no thousands separator."
        )
    return Table(name, header, np.array(values).reshape(len(lines), width), np.array(lines), first_text)


def _number(cell: str, line: int, marks: dict[str, int]) -> float:
    text = _clean(cell)
    if not _NUMBER.fullmatch(text):
        return np.nan
    for mark in ".,":
        if mark in text:
            marks.setdefault(mark, line)
    return float(text.lower().replace(",", ".").replace("d", "e"))
