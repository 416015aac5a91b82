"""`rtkf view`."""

from rtkf._cli import options, terminal


def command(file: options.File, stand: options.GivenStand, reading: options.Reading) -> None:
    """Open a file in the window, with its reading, estimate, band and cursors. It changes nothing."""
    from rtkf._display.viewing import check_screen, view

    check_screen()
    record = terminal.read(file, reading)
    terminal.remark(record.notes)
    view(record, stand)
