"""Excel workbooks. A sheet is turned into text, so that headers are found in the same way."""

import warnings
import zipfile
from dataclasses import replace
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from rtkf._errors import InputError
from rtkf._files.decoding import Text
from rtkf._files.delimited import open_text
from rtkf._files.record import ReadOptions
from rtkf._files.table import MAX_COLUMNS, MAX_UNPACKED_BYTES, Log, Table, listing, quoted, refusing

MAX_CELLS = 50_000_000
_MOST_PACKED = 50  # times; real sheets, whose cells each carry an address, reach about 20
_SMALL_BYTES = 4 << 20
_MOST_ROWS = 1 << 20  # Excel's own limit


def open_xlsx(path: Path, log: Log, options: ReadOptions) -> Table:
    """Open the sheet that has most numbers."""
    with refusing(".xlsx workbook"):
        sheets = _sheets(path)
    if not sheets:
        raise InputError("no sheet holds numbers. If they come from formulas, save it again in Excel.")
    title = max(sheets, key=lambda name: sheets[name][0])
    numbers, text = sheets.pop(title)
    if rivals := [quoted(name) for name, (count, _) in sheets.items() if count > numbers / 20]:
        log.doubt(
            "file.left_out",
            f"Only sheet {quoted(title)} was read, not {listing(rivals)}. To read another, save it as CSV.",
        )
    table = open_text(Text.of_string(text), log, options, "\t")
    return replace(table, format=f"Excel workbook, sheet {quoted(title)}")


def _sheets(path: Path) -> dict[str, tuple[int, str]]:
    """The count of numbers and the text of each sheet that has any."""
    from openpyxl import load_workbook

    limit = min(_SMALL_BYTES + _MOST_PACKED * path.stat().st_size, MAX_UNPACKED_BYTES)
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise InputError(f"it unpacks to more than the limit of {limit} bytes. Save it as CSV.")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # they concern styles
        book = load_workbook(file, read_only=True, data_only=True)
        sheets = {sheet.title: _sheet(sheet) for sheet in book.worksheets}
    return {title: sheet for title, sheet in sheets.items() if sheet[0]}


def _sheet(sheet: Any) -> tuple[int, str]:
    sheet.reset_dimensions()  # some programs declare wrong ones
    numbers = width = 0
    rows = []
    for _, row in zip(range(_MOST_ROWS), sheet.iter_rows(values_only=True), strict=False):
        cells = [_text(value) for value in row[: MAX_COLUMNS + 1]]
        numbers += sum(cell[-1:].isdigit() for cell in cells)
        rows.append(("\t".join(cells), len(cells)))
        width = max(width, len(cells))
        if width * len(rows) > MAX_CELLS:
            raise InputError(f"a sheet spans more than the limit of {MAX_CELLS} cells. Save it as CSV.")
    return numbers, "".join(line + "\t" * (width - count) * bool(count) + "\n" for line, count in rows)


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
