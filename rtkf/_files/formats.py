"""Telling a file's format, by its content rather than its name wherever that is possible."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from rtkf._errors import InputError
from rtkf._files import containers, lvm, motors, own
from rtkf._files.artefacts import without_artefacts
from rtkf._files.decoding import Text
from rtkf._files.delimited import open_text
from rtkf._files.record import ReadOptions
from rtkf._files.table import Log, Table
from rtkf._files.tdms import open_tdms
from rtkf._files.xlsx import open_xlsx

MAX_MOTOR_BYTES = 32 << 20

_SIGNATURES = {
    rb"TDSm": open_tdms,
    rb"\x93NUMPY": containers.open_npy,
    rb"(.{512}|.{1024}|.{2048})?\x89HDF\r\n": containers.open_hdf5,
    rb"MATLAB 5|.{124}(\0\x01IM|\x01\0MI)": containers.open_mat,
    rb"(RIF[FX]|RF64).{4}WAVE": containers.open_wav,
    rb"\s*    -1 *\r?\n {2,4}(15|18|58|82|151|164|1858|24\d\d)[b\s].{0,400}?[A-Za-z]{4}": containers.open_uff,
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel workbook. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "it is compressed. Unpack it first.",
    b"TDSh": "it is the index of a TDMS file. Give the .tdms file itself.",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "it is a pickle, which could run any code. Save it as .npy.",
    ),
    b"version https://git-lfs": "it is a Git LFS pointer. Fetch the data with `git lfs pull`.",
}


def open_table(path: Path, options: ReadOptions, log: Log) -> Table:
    """Open a file of any format. No two of its columns have the same name."""
    table = _open(path, options, log)
    counts = Counter(column.name for column in table.columns)
    columns = (
        replace(column, name=f"{column.name} (column {number})") if counts[column.name] > 1 else column
        for number, column in enumerate(table.columns, 1)
    )
    table = replace(table, columns=tuple(columns))
    return table if table.recording or table.motor else without_artefacts(table)


def _open(path: Path, options: ReadOptions, log: Log) -> Table:
    if path.exists() and not path.is_file():
        raise InputError("it is a folder." if path.is_dir() else "it is not a regular file. Save it as one.")
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError("it is empty.")
    for pattern, reader in _SIGNATURES.items():
        if re.match(pattern, start, re.DOTALL):
            return reader(path, log)
    if start.startswith(b"PK\x03\x04"):
        return open_xlsx(path, log, options)
    for signature, problem in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(problem)
    suffix = path.suffix.lower()
    if suffix == ".mat" and b"\0" in start[:4]:  # version 4 has no signature
        return containers.open_mat(path, log)
    if suffix in (".uff", ".unv"):
        return containers.open_uff(path, log)
    if suffix in (".tdms", ".npy", ".h5", ".hdf5", ".wav"):
        raise InputError(f"it does not start as a {suffix} file does, so it is damaged or of another kind.")
    return _open_text(path, Text.of_file(path), options, log)


def _open_text(path: Path, text: Text, options: ReadOptions, log: Log) -> Table:
    first = next(filter(None, map(str.strip, text.head(100))), "")
    xml = first.startswith(("<?xml", "<!", "<engine"))
    if xml or path.suffix.lower() in (".eng", ".rse"):
        if path.stat().st_size > MAX_MOTOR_BYTES:
            raise InputError(f"it is larger than a motor file may be, which is {MAX_MOTOR_BYTES} bytes.")
        rse = xml or path.suffix.lower() == ".rse"
        return motors.open_rse(text, log) if rse else motors.open_eng(text, log)
    if (first.startswith(('{"', "[{")) and not re.fullmatch(r"\{[^[{]*\}", first)) or first == "{":
        raise InputError("it is JSON, other than one flat object on each line. Export it as CSV.")
    if options.skip_rows:
        return open_text(text, log, options)
    if first.startswith(lvm.SIGNATURE):
        return lvm.open_lvm(text, log)
    return own.open_csv(path, text, first, log) or motors.open_nar(text, log) or open_text(text, log, options)
