"""The reference cases, and other people's recordings."""

import json

import pytest

from rtkf import Mode
from tests.identify import family
from tests.identify.test_command import modes_in


def stand(shared, case):
    return [Mode(**mode) for mode in json.loads((shared / "cases/stands.json").read_text())[case]["modes"]]


@pytest.mark.parametrize("case", ["parachute", "thrust_modal_tap"])
def test_cases_blind(cli, shared, case):
    result = cli("identify", shared / f"cases/{case}.csv", "--json")
    assert family.matches(modes_in(result), stand(shared, case))
    assert modes_in(result, channel=1) == []  # the true force


@pytest.mark.parametrize(
    ("name", "options", "lowest_hz"),
    [
        ("nar_f67_1khz.dat", (), [127]),
        ("dynoware_milling_10khz.csv", ("--column", 2), []),
        ("hybrid_ntk360k_10khz.csv", (), []),
    ],
)
def test_recordings_blind(cli, shared, name, options, lowest_hz):
    found = modes_in(cli("identify", shared / "recordings" / name, *options, "--json"))
    assert [mode.frequency_hz for mode in found[:1]] == pytest.approx(lowest_hz, rel=0.02)
