"""A damaged line costs a port and a file the same numbers, and changes nothing on the other lines."""

import re
from random import Random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.drivers.serial.rig import play
from tests.files.samples import load, said
from tests.files.test_tokeniser import FORMS, from_file, from_port

ROWS = 140
MORE_FORMS = {
    "spaces": (lambda a, b: f"{a:.2f} {b}\n", [1, 2]),
    "padding": (lambda a, b: f"{a:8.2f} ;{b:6} ;\n", [1, 2]),
    "units": (lambda a, b: f"{a:.2f}N {b}V\n", [1, 2]),
    "a log with decimal commas": (lambda a, b: f"I F={a:.2f} ({b:.1f})\n".replace(".", ","), [1, 2]),
}
ALL_FORMS = {name: form for name, form in (FORMS | MORE_FORMS).items() if name != "hexadecimal"}
DAMAGE = {  # to a number with two decimals
    "a garbled digit": lambda number: number[:-1] + "@",
    "a lost point": lambda number: re.sub("[.,]", "", number),
    "a lost decimal": lambda number: number[:-1],
    "a second point": lambda number: number + ".",
}


def printed(name):
    random = Random(name)
    return [(random.randint(-9999, 9999) / 100, random.randint(1000, 9999)) for _ in range(ROWS)]


@pytest.mark.parametrize("name", ALL_FORMS)
def test_a_damaged_number_is_missing_and_spares_its_neighbour(tmp_path, name):
    form, inputs = ALL_FORMS[name]
    lines, expected = [form(a, b) for a, b in printed(name)], np.array(printed(name)).T[: len(inputs)]
    for at, damage in zip(range(110, ROWS, 5), DAMAGE.values(), strict=False):
        number = re.search(r"\d+[.,]\d\d", lines[at])[0]
        lines[at], expected[0, at] = lines[at].replace(number, damage(number), 1), np.nan
    data = "".join(lines).encode()
    assert_array_equal(from_port(data, inputs), expected)
    assert_array_equal(from_file(tmp_path, data), expected)


@pytest.mark.parametrize("name", ALL_FORMS)
def test_any_changed_byte_touches_one_sample_only(tmp_path, name):
    (form, inputs), random = ALL_FORMS[name], Random(name)
    lines, expected = [form(a, b) for a, b in printed(name)], np.array(printed(name)).T[: len(inputs)]
    damaged = range(104, ROWS - 4, 4)
    for at in damaged:
        place = random.choice([digit.start() for digit in re.finditer(r"(?<=\d)\d", lines[at])])
        rest = lines[at][place + random.randrange(2) :]
        lines[at] = lines[at][:place] + random.choice(["", *".,-?7\x07"]) + rest
    data = "".join(lines).encode()
    for values in from_port(data, inputs), from_file(tmp_path, data):
        assert_array_equal(np.delete(values, damaged, axis=1), np.delete(expected, damaged, axis=1))


def test_a_line_that_lost_its_closing_brace_is_not_where_the_rows_start(tmp_path):
    lines = [f'{{"F":{a:.2f},"p":{b}}}' for a, b in printed("json")]
    lines[120] = lines[120][:-1]
    assert_array_equal(from_file(tmp_path, "\n".join([*lines, ""]))[0], np.array(printed("json")).T[0])


@pytest.mark.parametrize(
    ("line", "values"),
    [("#2.50,3", [np.nan, 3]), ("2.50,3F", [2.5, np.nan]), ("2.50,32.50,3", [np.nan] * 2), ("0,3", [0, 3])],
)
def test_a_marked_merged_or_zero_line_keeps_its_place(tmp_path, line, values):
    data = ("1.50,2\n" * 120 + f"{line}\n" + "1.50,2\n" * 9).encode()
    expected = np.array([[1.5, 2]] * 120 + [values] + [[1.5, 2]] * 9).T
    assert_array_equal([from_port(data, [1, 2]), from_file(tmp_path, data)], [expected] * 2)
    damaged = bool(np.isnan(values).any())
    assert play(data, inputs=[1, 2]).bad_lines == damaged
    assert said(load(tmp_path, data, rate_hz=1).warnings, "Damaged rows") == damaged


def test_labelled_lines_that_ran_together_give_no_number(tmp_path):
    data = b"F: 1.5 N, p=2\n" * 20 + b"F: 3.5 N, p=2F: 4.5 N, p=2\n" + b"F: 1.5 N, p=2\n"
    assert np.isnan([from_port(data, [1, 2])[:, 20], from_file(tmp_path, data)[:, 20]]).all()


def test_a_garbled_label_on_a_line_of_its_own_adds_no_sample(tmp_path):
    lines = [line for k in range(30) for line in (f">a:{k % 7}\n", f">b:{-k}\n")]
    lines[41], lines[50] = ">b\x07:-20\n", ">@:25\n"
    expected = np.array([[k % 7, -k] for k in range(30)], float).T
    expected[1, 20] = expected[0, 25] = np.nan
    data = "".join(lines).encode()
    assert_array_equal([from_port(data, ["a", "b"]), from_file(tmp_path, data)], [expected] * 2)


def test_a_sensor_that_prints_a_word_from_then_on_costs_only_its_own_channel(tmp_path):
    data = b"1.5,20\n" * 120 + b"2.5,OPEN\n" * 100
    expected = [[1.5] * 120 + [2.5] * 100, [20] * 120 + [np.nan] * 100]
    assert_array_equal([from_port(data, [1, 2]), from_file(tmp_path, data)], [expected] * 2)


@pytest.mark.parametrize(
    "later",
    [["10.000", "9.9990", "0.99990", "9.9990"], ["12.5"] * 8 + ["9.9990"]],
    ids=["a fixed count of digits", "another format"],
)
def test_decimals_that_the_program_changed_are_no_damage(tmp_path, later):
    texts = ["9.9990"] * 120 + later + ["9.9990"] * 9
    data = "".join(f"{text}\n" for text in texts).encode()
    assert from_file(tmp_path, data)[0].tolist() == list(map(float, texts))
    assert from_port(data, [1])[0].tolist() == list(map(float, texts))


@pytest.mark.parametrize(
    ("usual", "peak"),
    [
        ("0.35010", "1023.4"),
        ("999.90", "1107.1"),
        ("0.3500", "-2.2E-5"),
        ("0.3500", "1e-05"),
        ("0.00", "12.5"),
    ],
)
def test_a_short_peak_in_another_range_is_no_damage(tmp_path, usual, peak):
    texts = [usual] * 120 + [peak] * 2 + [usual] * 9
    data = "".join(f"{text}\n" for text in texts).encode()
    assert from_file(tmp_path, data)[0].tolist() == list(map(float, texts))
    assert from_port(data, [1])[0].tolist() == list(map(float, texts))


@pytest.mark.parametrize("comment", ["#-----", "#...", "# 1"])
def test_a_rule_or_dots_after_a_comment_mark_take_no_time(tmp_path, comment):
    data = ("1.50,2\n" * 20 + f"{comment}\n" + "1.50,2\n" * 9).encode()
    assert_array_equal([from_port(data, [1, 2]), from_file(tmp_path, data)], [[[1.5] * 29, [2] * 29]] * 2)


def test_numbers_typed_by_hand_need_no_fixed_decimals(tmp_path):
    texts = ["1.50"] * 30 + ["2.5", "1.50", "3", "1.50"]
    assert from_file(tmp_path, "\n".join([*texts, ""]))[0].tolist() == list(map(float, texts))
