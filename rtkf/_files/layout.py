"""The layout of the rows of a text file: their cells, and what each of those holds."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from rtkf._files.labels import is_unit
from rtkf._files.table import Kind, quoted
from rtkf._text import cells
from rtkf._text.dialect import with_points
from rtkf._text.pattern import LinePattern
from rtkf._text.tokens import MOTION_MARK, values_in

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_ONE_DIGIT = str.maketrans("23456789", "11111111")
_LONG_RUN = re.compile(r"(?<=[01])[01]{4,}")
_CAPTION = re.compile(r"(?:>?([^\W\d][^:=]*)[:=])?\s*")
_INNER_MARK = re.compile(r"(?<=\d)[.,](?=\d)")
_LABEL = re.compile(r"[^\W\d][ \d]{0,4}[:=]")


@dataclass(frozen=True)
class Field:
    """What one place in a row holds. `label` and `unit` stand around each number, unless it is `bare`.

    Attributes:
        form: The `cells.fixed_form` of its numbers, if they have one.
        decimals: How many decimals that form usually has.
    """

    kind: Kind
    decimal: str = ""
    label: str = ""
    unit: str = ""
    bare: bool = False
    form: str = ""
    decimals: int = 0

    def value(self, cell: str) -> float | None:
        """The cell's number, or None if it is not what this field holds."""
        if self.kind is Kind.CLOCK:
            return cells.clock_s(cell)
        if (self.label or self.unit) and not self.bare:
            label, cell, unit = annotation(cell)
            if label != self.label or unit not in (self.unit, ""):
                return None
        return cells.number(cell, self.decimal)

    def digits(self, cell: str) -> str:
        """The cell's number without its sign and thousands marks, and with a point for its decimal mark."""
        number = annotation(cell)[1] if self.label or self.unit else cells.plain(cell)
        return re.sub(rf"[^\w{self.decimal}]", "", number).replace(",", ".")

    def has_other_decimals(self, cell: str) -> bool:
        """Whether the field has a form, and the cell a number other than 0 without its usual decimals."""
        return (
            bool(self.form and self.value(cell)) and len(self.digits(cell).partition(".")[2]) != self.decimals
        )

    def is_misshapen(self, cell: str) -> bool:
        """Whether it holds a number that lacks the field's form."""
        return (
            bool(self.form)
            and self.value(cell) is not None
            and not re.fullmatch(self.form, self.digits(cell))
        )

    def is_blank(self, cell: str) -> bool:
        """Whether the cell says that it has no value, with or without the label and the unit."""
        if self.label and not self.bare:
            cell = re.sub(rf"^>?{re.escape(self.label)} ?[:=] *", "", cell)
        return cells.is_blank(cell.removesuffix(self.unit).rstrip()) or cells.is_blank(cell)


@dataclass(frozen=True)
class Layout:
    """The shape of the rows.

    Attributes:
        separator: A space stands for any run of white space; nothing, for a single column.
        first_line: The index of the first row among the lines.
        stamped: Each line starts with a serial monitor's time stamp, as in `12:01:02.345 -> `.
        pattern: Set if the lines are a device's rather than a table's, and so are read as a port reads them.
        device_commas: Those lines have decimal commas, which become points before the pattern sees them.
    """

    separator: str
    fields: tuple[Field, ...]
    first_line: int = 0
    stamped: bool = False
    pattern: LinePattern | None = None
    device_commas: bool = False

    def split(self, line: str) -> list[str]:
        """The cells of a line, one for each field if it is a row."""
        if not self.pattern:
            return split(line, self.separator)
        line = with_points(line) if self.device_commas else line
        if (texts := self.pattern.texts(line)) is None:
            if not (texts := self.pattern.texts(self.pattern.mended(line) or "")):
                return ["\ufffd" * bool(line.strip(" \t,;|"))]  # no number is taken from such a line
            texts = [text.replace("nan", "\ufffd") for text in texts]
        return ["" if field.kind is Kind.TEXT else texts.pop(0) for field in self.fields]

    @property
    def numeric(self) -> list[int]:
        return [index for index, field in enumerate(self.fields) if field.kind is not Kind.TEXT]

    @property
    def has_commas(self) -> bool:
        """Whether any field has a decimal comma."""
        return self.device_commas or any(self.fields[index].decimal == "," for index in self.numeric)

    def describe(self) -> str:
        words = f"separated by {SEPARATORS[self.separator]}" if self.separator else "in one column"
        words = f"in lines such as {quoted(self.pattern.example.text)}" if self.pattern else words
        return f"text {words}" + ", with decimal commas" * self.has_commas


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes and padding."""
    if '"' in line:
        try:
            text = " ".join(line.split()) if separator == " " else line
            parts = next(csv.reader([text], delimiter=separator or "\0", skipinitialspace=True))
            return [part.strip().removeprefix('="').removesuffix('"') for part in parts]
        except csv.Error:
            pass
    if separator == " ":
        return line.split()
    return [part.strip() for part in line.split(separator or "\n")]


def annotation(cell: str) -> tuple[str, str, str]:
    """The label, number and unit in a cell such as `thrust: 12.5 N`. Any other cell is the middle one."""
    text = cells.plain(cell) if len(cell) <= cells.LONGEST_CELL else ""
    values = list(values_in(_INNER_MARK.sub("0", text)))  # a table's numbers have marks of their own
    if len(values) == 1 and (label := _CAPTION.fullmatch(text, 0, values[0].start())):
        unit = re.sub(f"{MOTION_MARK}$", "", text[values[0].end() :]).strip()
        if not unit or is_unit(unit):
            return (label[1] or "").strip(), text[slice(*values[0].span())].strip(), unit
    return "", cell, ""


def shape_of(line: str) -> str:
    """Make lines that differ only in their digits equal, so that each is judged once. Labels keep theirs."""
    return line if _LABEL.search(line) else _LONG_RUN.sub("1111", line.translate(_ONE_DIGIT))


def fits(layout: Layout, row: Sequence[str]) -> bool:
    """Whether a line is a row: it has a value, and no words where values belong."""
    numeric = layout.numeric
    if len(row) <= numeric[-1] or has_surplus(layout, row):
        return False
    found = False
    for index in numeric:
        field, cell = layout.fields[index], row[index]
        if cell.lower() == "nan" or field.value(cell) is not None:
            found = True
        elif not field.is_blank(cell):
            return False
    return found


def has_surplus(layout: Layout, row: Sequence[str]) -> bool:
    """Whether numbers follow the last field, as when two lines ran together. A remark may."""
    if len(row) <= len(layout.fields):
        return False
    cell = row[len(layout.fields)]
    labelled = (field for field in layout.fields if field.label or field.unit)
    return cells.number(cell) is not None or any(field.value(cell) is not None for field in labelled)
