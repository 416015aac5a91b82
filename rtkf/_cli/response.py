"""`rtkf response`: what a design does, before any firing."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from rich.table import Column

from rtkf._cli import options, terminal
from rtkf._cli.options import general
from rtkf._errors import InputError
from rtkf._numbers import rounded

if TYPE_CHECKING:
    from rtkf._filter.design import Design
    from rtkf._filter.performance import Response
    from rtkf._model import ChannelModel

_EXAMPLE_MODE, _EXAMPLE_RATE_HZ = "62:0.02", 10_000.0


def command(
    modes: list[str] | None = options.MODES,
    model: Path | None = options.MODEL,
    channel: str | None = general("--channel NAME", "Which channel of the model, by name."),
    rate_hz: float | None = general("--rate HZ", "Samples per second."),
    responses_ms: list[float] | None = general(
        "--response-ms MS", "A tuning to show. Repeatable; by default half, once and twice the usual."
    ),
    lag_ms: float | None = general("--lag-ms MS", "Wait this long for later samples."),
    method: str = general("--method live|paper", "Which filter.", "live"),
    force_variances: list[float] | None = general("--force-variance NUMBER", "For paper: σf². Repeatable."),
    noise_variance: float | None = general("--noise-variance NUMBER", "For paper: σx² (default 1)."),
    plot: Path | None = general("--plot FILE", "Draw the responses: .png, .pdf or .svg."),
    as_json: bool = options.JSON,
    overwrite: bool = options.OVERWRITE,
) -> None:
    """Show the live filter's delay, rise time, bandwidth and noise for a stand, at several tunings."""
    from rtkf._cli import compiling
    from rtkf._figures.drawing import check_targets
    from rtkf._filter.performance import measure

    if method not in ("live", "paper"):
        raise InputError(f"--method {method} has no live response. Give live or paper.")
    if (responses_ms or lag_ms) if method == "paper" else (force_variances or noise_variance is not None):
        raise InputError("--response-ms and --lag-ms tune --method live; the variances tune --method paper.")
    check_targets(plot, None, overwrite, [model] if model else [])
    stand = _stand(modes, model, channel)
    if stand.balance and method == "paper":
        raise InputError("the paper's filter has no form for coupled channels. Give --method live.")
    if rate_hz is None:
        rate_hz = _EXAMPLE_RATE_HZ
        terminal.note(f"No --rate was given, so this is for {rate_hz:g} samples per second.")
    if method == "paper":
        designs = _paper_designs(
            stand, rate_hz, force_variances, 1.0 if noise_variance is None else noise_variance
        )
    else:
        designs = _live_designs(stand, rate_hz, responses_ms, stand.lag_ms if lag_ms is None else lag_ms)
    with compiling.announced():
        figures = {label: measure(design) for label, design in designs.items()}
    if as_json:
        tunings = [{"tuning": label, **asdict(own)} for label, own in figures.items()]
        terminal.print_json(
            {"rate_hz": rate_hz, "modes": list(map(asdict, stand.stand)), "tunings": tunings},
            stand.stand_doubts,
        )
    else:
        _print(stand, figures)
    terminal.remark((), stand.stand_doubts)
    if plot:
        from rtkf._figures.balance_figures import draw_steps
        from rtkf._figures.response_figure import draw_response

        if stand.balance:
            draw_steps(plot, designs, stand.balance.components)
        else:
            draw_response(plot, designs)
        terminal.wrote(plot)


def _stand(modes: list[str] | None, path: Path | None, channel: str | None) -> "ChannelModel":
    from rtkf._model import ChannelModel, read_model
    from rtkf._stand import Stand

    options.check_one_stand(modes, path)
    if path is None:
        if not modes:
            terminal.note(f"No --mode or --model was given, so this is an example: --mode {_EXAMPLE_MODE}.")
        return ChannelModel.of(
            "stand", Stand.of(map(options.parse_mode, modes or [_EXAMPLE_MODE])), exact=True
        )
    models = read_model(path)
    if channel is None and models.balance:
        channel = models.balance.components[0]
        terminal.note("This is for the balance. Each figure is that of its worst component.")
    if channel is None and len(models.names) > 1:
        terminal.note(f"This is for the first channel, {models.names[0]!r}. --channel picks another.")
    model = models.channel(channel or models.names[0])
    if not model.modes:
        raise InputError(
            f"{path}: {model.name!r} has no modes, so its reading passes unchanged. Pick a --channel."
        )
    return model


def _live_designs(
    stand: "ChannelModel", rate_hz: float, responses_ms: list[float] | None, lag_ms: float
) -> "dict[str, Design]":
    from rtkf._filter.design import design, response_range_ms

    if not responses_ms:
        usual = design(stand.stand, rate_hz, stand.response_ms).response_ms
        shortest, longest = response_range_ms(stand.stand, rate_hz)
        responses_ms = [min(max(rounded(factor * usual, 3), shortest), longest) for factor in (0.5, 1, 2)]
    return {f"response_ms = {ms:g}": design(stand.stand, rate_hz, ms, lag_ms) for ms in responses_ms}


def _paper_designs(
    stand: "ChannelModel", rate_hz: float, force_variances: list[float] | None, noise_variance: float
) -> "dict[str, Design]":
    from rtkf._filter.paper import paper_design, usual_force_variance

    usual = usual_force_variance(stand.stand, noise_variance)
    return {
        f"σf² = {variance:g}": paper_design(stand.stand, rate_hz, variance, noise_variance)
        for variance in force_variances or [float(f"{factor * usual:.0e}") for factor in (0.1, 1, 10, 100)]
    }


def _print(stand: "ChannelModel", figures: "dict[str, Response]") -> None:
    headings = (Column(label.replace(" = ", "\n"), justify="right") for label in figures)
    table = terminal.ruled_table("", *headings)
    columns = figures.values()
    rows: dict[str, list[float | None]] = {
        "Delay (ms)": [own.delay_ms for own in columns],
        "Rise, 10 to 90 % (ms)": [own.rise_ms for own in columns],
        "Overshoot (%)": [round(own.overshoot_percent, 2) for own in columns],
        "Bandwidth, -3 dB (Hz)": [own.bandwidth_hz for own in columns],
        **{
            f"Notch {k + 1}, {mode.frequency_hz:.4g} Hz (dB)": [own.notch_db[k] for own in columns]
            for k, mode in enumerate(stand.stand)
        },
        "Noise gain": [own.noise_gain for own in columns],
        "Step error if 2 % off (%)": [own.detuned_error_percent for own in columns],
    }
    if stand.balance:
        rows["Cross-talk of a step (%)"] = [vars(own)["crosstalk_percent"] for own in columns]
        rows["The same in the reading (%)"] = [vars(own)["reading_crosstalk_percent"] for own in columns]
    for title, values in rows.items():
        table.add_row(title, *("none" if value is None else f"{rounded(value, 3):g}" for value in values))
    terminal.out.print(table)
