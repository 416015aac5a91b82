"""Validated TOML: a mistake is reported with its place, and a typo with the nearest valid key."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from rtkf._errors import InputError
from rtkf._mode import Mode

_LARGEST_BYTES = 1 << 22
_PATH_KEYS = ("path", "file", "folder", "model", "port")
_ESCAPES = {"\t": "t", "\n": "n", "\r": "r", "\b": "b", "\f": "f"}
_QUOTED = re.compile(r""""[^"]*"|'[^']*'|#.*""")


class Settings(BaseModel):
    """The base of every table of a set-up: frozen, finite numbers, and no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls: type[Self], table: object) -> object:
        if isinstance(table, Mapping):
            valid = keys_of(cls)
            if unknown := [key for key in table if key not in valid]:
                raise ValueError("; ".join(f"unknown key {key!r}. {suggest(key, valid)}" for key in unknown))
        return table


_Table = TypeVar("_Table", bound=Settings)


def keys_of(model: type[Settings]) -> list[str]:
    """The keys that a table takes, as they are written."""
    return [field.alias or name for name, field in model.model_fields.items()]


def suggest(word: str, valid: Iterable[str]) -> str:
    """A sentence that names the nearest valid word, or all of them when none is near."""
    choices = list(valid)
    if near := difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5):
        return f"Did you mean {near[0]!r}?"
    return f"Use one of: {', '.join(choices)}."


def read_text(path: Path) -> str:
    """Read a settings file as UTF-8, or as the UTF-16 that Windows tools mark and save."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(
            f"{path} is over {_LARGEST_BYTES >> 20} MiB, too large for a set-up. Check the path."
        )
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. Save the file as UTF-8.") from None


def load_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file."""
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """Parse the text of that file."""
    try:
        document = tomllib.loads(text)
        paths = [(key, value) for key, value in texts_in(document) if key in _PATH_KEYS]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f"\n    {line[:200]}" if line.isprintable() and line else ""
        raise InputError(f"{path} is not valid TOML: {error}. {_advice(line, text)}{shown}") from None
    for key, value in paths:
        if escape := next((letter for character, letter in _ESCAPES.items() if character in value), None):
            raise InputError(
                f"{path}, {key}: in double quotes, the \\{escape} of this path has become a "
                f"{'tab' if escape == 't' else 'control character'}. Put the path in 'single quotes', or "
                "write / for each backslash."
            )
    return document


def _advice(line: str, text: str) -> str:
    """The likeliest cause of a line that is not TOML."""
    bare = _QUOTED.sub("", line)
    if number := re.search(r"=\s*([-+]?\d+),(\d+)", bare):
        return f"A number takes no comma: write {number[1]}.{number[2]} if that is a decimal comma."
    if "\\" in line:
        return "A backslash has a meaning in double quotes. Put a Windows path in 'single' ones."
    advice = "Text needs quotes, and a Windows path 'single' ones."
    if any(typeset in text for typeset in "\xa0“”"):
        advice += " Retype any curly quotes and no-break spaces, which pasted text brings along."
    return advice


def texts_in(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    """Each text of a document, however deep it lies, with its key."""
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from texts_in(entry, name)
    elif isinstance(value, list):
        for entry in value:
            yield from texts_in(entry, key)
    elif isinstance(value, str):
        yield key, value


def plain(value: Any) -> Any:
    """What TOML would hold of a dict with paths, modes and NumPy's numbers, and None for a key left out."""
    value = vars(value) if isinstance(value, Mode) else value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(map(plain, value))
    return str(value) if isinstance(value, Path) else value


def validate(model: type[_Table], table: object, where: str) -> _Table:
    """Check `table` against `model`; `where` names the file and table in the message."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = error.errors()
        # A list whose only entry is faulty is also reported as too short, which would mislead.
        problems = [problem for problem in problems if problem["type"] != "too_short"] or problems
        raise InputError("\n".join(_describe(problem, where) for problem in problems)) from None


def _describe(problem: ErrorDetails, where: str) -> str:
    place = "".join(f" {part + 1}" if isinstance(part, int) else f", {part}" for part in problem["loc"])
    if problem["type"] == "missing":
        return f"{where}{place}: this key is missing. Add it."
    if problem["type"] == "model_type":
        return f"{where}{place}: should be a table, as in {{ key = value, … }}, not {problem['input']!r}."
    if problem["type"] == "value_error":
        return f"{where}{place}: {problem['msg'].removeprefix('Value error, ')}"
    return f"{where}{place}: {problem['msg'].replace('Input should', 'should')}, not {problem['input']!r}."
