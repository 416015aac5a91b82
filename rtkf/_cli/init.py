"""`rtkf init`: write a starter set-up."""

import filecmp
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Column, Table

from rtkf._cli import options, terminal
from rtkf._cli.options import general
from rtkf._errors import InputError

_DEFAULT = "test-stand"


def command(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="The shipped set-up to start from. See --list.")
    ] = _DEFAULT,
    out: Path | None = general("--out FILE", "The file to write.", show_default="NAME.toml"),
    port: str | None = general(
        "--port PORT", "Listen to the device on this serial port, and write a set-up for it."
    ),
    list_only: bool = general("--list", "List the shipped set-ups."),
    overwrite: bool = options.OVERWRITE,
    as_json: bool = options.JSON,
) -> None:
    """Write a commented set-up, to edit for your stand."""
    from rtkf._stream.shipped import shipped_setups

    shipped = shipped_setups()
    if list_only:
        _list(shipped, as_json)
        return
    if port is not None:
        if name != _DEFAULT and not (out is None and name.lower().endswith(".toml")):
            raise InputError(f"--port writes its own set-up, not {name!r}. Name the file with --out.")
        _detect(port, out or Path("serial.toml" if name == _DEFAULT else name), overwrite, as_json)
        return
    if out is None and name.lower().endswith(".toml"):  # `rtkf init mine.toml` can mean only one thing
        out = Path(name)
        name = out.stem if out.stem in shipped else _DEFAULT
    written = _copy(_chosen(name, shipped), out or Path(f"{name}.toml"), overwrite)
    if as_json:
        terminal.print_json({"setup": name, "files": written})
        return
    _say_written(written)
    if name == _DEFAULT:
        terminal.out.print("`rtkf init --list` shows the set-ups for other hardware.")


def _say_written(written: list[Path]) -> None:
    path = terminal.quoted(written[0])
    terminal.say(f"Wrote {' and '.join(map(str, written))}. Edit it, then:")
    terminal.say(f"  rtkf check {path}\n  rtkf run {path}")


def _detect(port: str, out: Path, overwrite: bool, as_json: bool) -> None:
    from rtkf._atomic import check_target, replacing
    from rtkf._jobs.detecting import detect_device, setup_text

    check_target(out, overwrite)
    if not as_json:
        terminal.say(f"Listening to {port}. This takes from a few seconds to half a minute.")
    driver, found = detect_device(port)
    with replacing(out) as temporary:
        temporary.write_text(setup_text(driver, found), "utf-8")
    if as_json:
        keys = {"source": {"driver": driver, **found.source}, "channels": found.channels}
        terminal.print_json({"setup": None, "files": [out], **keys, "notes": found.notes})
        return
    keys_found = ", ".join(f"{key} = {value!r}" for key, value in found.source.items() if key != "port")
    terminal.say(f"Found {keys_found}.", *found.notes)
    _say_written([out])


def _chosen(name: str, shipped: Mapping[str, Path]) -> Path:
    from rtkf._settings import suggest

    if (setup := shipped.get(name.removesuffix(".toml"))) is None:
        raise InputError(
            f"no shipped set-up is named {name!r}. {suggest(name, shipped)} Name your own file with --out."
        )
    return setup


def _list(shipped: Mapping[str, Path], as_json: bool) -> None:
    from rtkf._settings import load_toml

    documents = {name: load_toml(path) for name, path in shipped.items()}
    setups = [
        {"name": name, "driver": document["source"]["driver"], "title": document.get("title", "")}
        for name, document in documents.items()
    ]
    if as_json:
        terminal.print_json({"setups": setups})
        return
    table = Table(Column("Name", no_wrap=True), "Source", "Set-up", box=None, pad_edge=False)
    for setup in setups:
        table.add_row(*setup.values())
    terminal.out.print(table)


def _copy(setup: Path, out: Path, overwrite: bool) -> list[Path]:
    """Copy a set-up and the files beside it that it names. Nothing is written unless all may be."""
    from rtkf._atomic import check_target, replacing
    from rtkf._settings import load_toml, texts_in

    copies = {setup: out}
    named = {text for _, text in texts_in(load_toml(setup))}
    for companion in sorted(setup.parent.iterdir()):
        target = out.parent / companion.name
        if companion.name in named and not (target.is_file() and filecmp.cmp(companion, target, False)):
            copies[companion] = target
    for target in copies.values():
        check_target(target, overwrite, inputs=copies)
    for original, target in copies.items():
        with replacing(target) as temporary:
            shutil.copyfile(original, temporary)
    return list(copies.values())
