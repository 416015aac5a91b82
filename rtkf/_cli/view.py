"""`rtkf view`."""

from rtkf._cli import options, terminal


def command(file: options.File, stand: options.GivenStand, reading: options.Reading) -> None:
    """Open a file in the window, with its reading, estimate, band and cursors. It changes nothing."""
    from rtkf._display.viewing import check_screen, view
    from rtkf._files.read import read

    check_screen()
    with terminal.progress(f"Reading {file.name}") as progress:
        record = read(file, reading, progress)
    terminal.remark(record.notes)
    view(record, stand)
