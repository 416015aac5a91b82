"""The `rtkf` command: its subcommands, and how errors become exit statuses."""

import glob
import io
import os
import sys
from functools import cache
from importlib import import_module
from typing import Annotated, Any

import typer

import rtkf
from rtkf._cli import options, terminal
from rtkf._errors import InputError, RtkfError

# Each module rtkf._cli.NAME defines `command`.
_COMMANDS = {
    "Live": ("demo", "run", "init", "check", "calibrate", "devices"),
    "Files": ("filter", "identify", "report", "view", "info", "response"),
}
_NO_RUNTIME = ("DLL load failed", "llvmlite.dll", "Numba could not be imported")
_INSTALL_RUNTIME = (
    "a library cannot be loaded ({}). Install the Microsoft Visual C++ Redistributable, from "
    "https://aka.ms/vs/17/release/vc_redist.x64.exe, and try again."
)


app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _panel, _names in _COMMANDS.items():
    for _name in _names:
        _command = options.with_groups(import_module(f"rtkf._cli.{_name}").command)
        app.command(_name, rich_help_panel=_panel)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rtkf {rtkf.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """The true force from a ringing test stand. Start with `rtkf demo`."""


def expanded(typed: str) -> list[str]:
    """What a shell would make of an argument, since those of Windows pass it on as it is.

    Only * and ? are wildcards. Brackets are part of a name, or `fire[1].csv` would mean `fire1.csv`.
    """
    word = os.path.expandvars(os.path.expanduser(typed))  # noqa: PTH111
    matches = glob.glob(word.replace("[", "[[]"), recursive=True) if {*"*?"} & {*word} else []  # noqa: PTH207
    return sorted(matches) or [word]


@cache
def _program() -> Any:
    """Built once, as reading every command's signature takes longer than many a command."""
    program = typer.main.get_group(app)
    for command in (program, *program.commands.values()):
        for parameter in command.get_params(command.context_class(command)):
            if getattr(parameter, "is_flag", False):
                parameter.metavar = (
                    ""  # a flag takes no value, but some versions of typer would print its type
                )
    return program


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 done, 1 the run failed or lost samples, 2 bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page lacks some characters
    try:
        if arguments is None and sys.platform == "win32":
            arguments = [word for typed in sys.argv[1:] for word in expanded(typed)]
        _program()(arguments, prog_name="rtkf")
    except (RtkfError, OSError, ImportError) as error:
        if sys.platform == "win32" and any(sign in str(error) for sign in _NO_RUNTIME):
            terminal.fail(_INSTALL_RUNTIME.format(str(error).splitlines()[0].rstrip(".")))
        elif isinstance(error, ImportError):
            raise
        else:
            terminal.fail(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        terminal.fail(
            "out of memory. Pick fewer channels with --column, or use --method live, which streams."
        )
        sys.exit(1)
