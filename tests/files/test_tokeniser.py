"""The same bytes give the same numbers from a file as from a port. Any bytes give numbers or a refusal."""

import re
import time
from random import Random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rtkf import InputError
from rtkf.driver import Dialect, LineCutter, tokenise
from rtkf_drivers.serial.text_decoder import TextDecoder
from tests.drivers.serial.rig import play
from tests.files.samples import labels, load, said


def from_port(data, inputs, piece=50):
    decoder = TextDecoder(inputs)
    batches = [decoder.feed(data[at : at + piece]) for at in range(0, len(data), piece)]
    blocks = [np.empty((0, len(inputs)))]
    for rows in (rows for batch in [*batches, decoder.flush()] for rows in batch):
        blocks += [np.full((rows.unread, len(inputs)), np.nan), rows.values]
    return np.concatenate(blocks).T


def from_file(folder, data, **options):
    record = load(folder, data, rate_hz=1, time_column="none", **options)
    return np.array([one.values for one in record.signals])


def padded(value):
    return f"{'-' if value < 0 else ' '}{abs(value):8.2f}"


def with_parity(text, odd):
    return bytes(byte | (byte.bit_count() + odd) % 2 << 7 for byte in text.encode())


# How a device prints the numbers a and b, and the inputs that name them.
FORMS = {
    "plain": (lambda a, b: f"{a:.2f},{b}\r\n", [1, 2]),
    "hexadecimal": (lambda a, b: f"{b:X}\r\n", [1]),
    "marked hexadecimal": (lambda a, b: f"{a:.2f}\t{b:#x}\n", [1, 2]),
    "padded sign": (lambda a, b: f"{padded(a)} kg\r\n", [1]),
    "padded sign after a status": (lambda a, b: f"ST,GS{padded(a)},kg\r\n", [2]),
    "padded sign in a column": (lambda a, b: f"N     {padded(a)} g\r\n", [1]),
    "trailing minus": (lambda a, b: f"{abs(a):8.2f}{'-' * (a < 0):1} kg,{b}\r\n", [1, 2]),
    "motion mark": (lambda a, b: f"{a:10.2f} kg {' ?'[b % 2]}\r\n", [1]),
    "labels": (lambda a, b: f"F: {a:.2f} N, p={b}\n", ["F", "p"]),
    "attached labels": (lambda a, b: f"X{a:.2f} Y:{b}\r", ["X", "Y"]),
    "colons": (lambda a, b: f"{a:.2f}:{b}\n", [1, 2]),
    "json": (lambda a, b: f'{{"F":{a:.2f},"p":{b}}}\n', ["F", "p"]),
    "colours": (lambda a, b: f"\x1b[0;32mI stand: F={a:.2f} ({b})\x1b[0m\r\n", [1, 2]),
    "nul padding": (lambda a, b: f"{a:.2f},\n".ljust(16, "\0"), [1]),
    "dollar frames": (lambda a, b: f"${a:7.2f} {b};", [1, 2]),
    "stx frames": (lambda a, b: f"\x02{padded(a)}\x03", [1]),
    "stx lines": (lambda a, b: f"\x02{a:.2f},{b}\x03\r\n", [1, 2]),
    "one value a line": (lambda a, b: f">F:{a:.2f}\r\n>p:{b}\r\n", ["F", "p"]),
    "decimal commas": (lambda a, b: f"{a:.2f};{b}\n".replace(".", ","), [1, 2]),
    "decimal commas and spaces": (lambda a, b: f"{a:.2f} {b:.1f}\n".replace(".", ","), [1, 2]),
    "decimal commas and labels": (lambda a, b: f"F={a:.2f};p={b}\n".replace(".", ","), ["F", "p"]),
    "a lone decimal comma": (lambda a, b: f"{a:.2f}\n".replace(".", ","), [1]),
    "a lone decimal comma and a unit": (lambda a, b: f"Last: {padded(a)} kg\n".replace(".", ","), [1]),
}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", FORMS)
def test_a_port_and_a_file_give_the_numbers_that_were_printed(tmp_path, name, seed):
    (form, inputs), random = FORMS[name], Random(f"{name}{seed}")
    printed = [(random.randint(-9999, 9999) / 100, random.randint(1000, 9999)) for _ in range(60)]
    lines = [form(a, b) for a, b in printed]
    expected = np.array(printed).T[[1] if name == "hexadecimal" else slice(len(inputs))]
    if "frames" not in name:
        at = random.randrange(20, 55)
        lines[at], expected[:, at] = random.choice(["ERR timeout\n", "ADC error 5\n", "1.2.3\n"]), np.nan
        for remark in ("# igniter armed, 9 V\n", "Ignition!\n", "\n"):
            lines.insert(random.randrange(20, 55), remark)
    if seed == 3 and not re.search("frames|nul|stx", name):  # as a serial monitor saves it
        prefix = random.choice(["10:00:{:06.3f} -> ", "[2030-01-02 10:00:{:06.3f}] "])
        lines = [prefix.format(k / 10) + line for k, line in enumerate("".join(lines).splitlines(True))]
    data = with_parity("".join(lines), random.randrange(2)) if seed == 2 else "".join(lines).encode()
    assert_array_equal(from_port(data, inputs, random.randint(1, 200)), expected)
    assert_array_equal(from_file(tmp_path, data), expected)


PAIRS = [(12, 5), (3, 25), (7, 1), (40, 9)] * 5


@pytest.mark.parametrize(
    ("heading", "pairs", "inputs", "is_decimal"),
    [
        ("", PAIRS, [1], True),
        ("thrust\n", PAIRS, [1], True),
        ("thrust\n", PAIRS, ["thrust"], True),
        ("", PAIRS, [2], False),
        ("", PAIRS, [1, 2], False),
        ("thrust,pressure\n", PAIRS, [1], False),
        ("", [(510 + k % 5, 300 + k % 3) for k in range(20)], [1], False),
        ("", [*PAIRS[:6], (5, -3), *PAIRS], [1], False),
    ],
)
def test_a_lone_comma_means_the_same_to_both_and_a_guess_is_doubted(
    tmp_path, heading, pairs, inputs, is_decimal
):
    data = (heading + "".join(f"{a},{b}\n" for a, b in pairs)).encode()
    expected = (
        [[float(f"{a}.{b}") for a, b in pairs]] if is_decimal else np.array(pairs).T[np.array(inputs) - 1]
    )
    assert_array_equal(from_port(data, inputs), expected)
    assert_array_equal(from_file(tmp_path, data, columns=tuple(inputs)), expected)
    assert ("decimal marks" in play(data, inputs=inputs).warnings) == is_decimal
    assert (
        said(load(tmp_path, data, rate_hz=1, columns=tuple(inputs)).warnings, "decimal comma") == is_decimal
    )


def test_a_second_number_that_was_taken_for_decimals_costs_no_sample():
    assert from_port(b"512,300\n" * 120 + b"900,1010\n" * 3, [1]).round()[0, -4:].tolist() == [
        512,
        900,
        900,
        900,
    ]


@pytest.mark.parametrize("piece", [3, 5000])
@pytest.mark.parametrize("later", [b"7.5,2.5\n", b"7,-2\n"])
def test_a_comma_that_proves_to_be_a_separator_costs_no_sample(later, piece):
    heard = from_port(b"0,0\n" * 120 + (later + b"3,1\n") * 20, [1], piece)
    assert heard[0].tolist() == [0] * 120 + [float(later.split(b",")[0]), 3] * 20


@pytest.mark.parametrize(
    ("keys", "value"), [({}, 1.5), ({"monitor_prefix": False}, 1.5), ({"monitor_prefix": True}, 7)]
)
def test_a_set_up_that_counts_the_monitors_prefix_as_a_field_keeps_its_signal(keys, value):
    (rows,) = TextDecoder([2], given=keys).feed(b"10:00:01.250 -> 1.5,7\n" * 8)
    assert (rows.values.tolist(), len(rows.doubts)) == ([[value]] * 8, not keys)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["{},{}", "{};{};", "{}\t{}", "{} {}", "F: {} N, p={}", '{{"F":{},"p":{}}}'])
def test_a_cell_without_a_value_spares_the_others(tmp_path, form, seed):
    random = Random(f"{form}{seed}")
    blanks = ["n/a", "NA", "nan", "null", "#N/A", "--"] + [""] * 6 * (form not in ("{}\t{}", "{} {}"))
    expected = np.array([[random.randint(-9999, 9999) / 100 for _ in range(60)] for _ in range(2)])
    for row in random.sample(range(1, 59), 15):
        expected[random.choice([0, 1, slice(2)]), row] = np.nan
    expected[seed % 2, 0] = np.nan
    cells = ([random.choice(blanks) if np.isnan(one) else f"{one:.2f}" for one in row] for row in expected.T)
    data = "".join(form.format(*row) + "\n" for row in cells).encode()
    assert_array_equal(from_port(data, [1, 2], random.randint(1, 200)), expected)
    assert_array_equal(from_file(tmp_path, data), expected)


def test_empty_rows_at_the_end_of_a_sheet_are_no_samples(tmp_path, monkeypatch):
    monkeypatch.setattr("rtkf._files.decoding._CHUNK", 16)
    data = b"1.5,2\n" * 9 + b",\n" * 20 + b"2.5,3\n" + b",\n" * 20
    assert_array_equal(from_file(tmp_path, data)[0], [1.5] * 9 + [np.nan] * 20 + [2.5])


def test_a_wide_line_without_values_is_judged_at_once():
    data = b"1.5," * 60 + b"2\n"
    heard = from_port(data * 9 + b"1.5," + b"nan," * 59 + b"2x\n" + data, [1, 61])
    assert_array_equal(heard[:, 9], [1.5, np.nan])


@pytest.mark.parametrize(
    ("name", "inputs", "samples", "least"),
    [
        ("padded-sign.txt", [2], 200, -12.35),
        ("parity-7e1.bin", [2], 200, 0),
        ("hex.txt", [1], 800, 0x3C3),
        ("remarks.txt", [1], 800, -5.48),
        ("one-per-line.txt", ["thrust", "pressure"], 800, -5.48),
        ("colour-codes.txt", ["thrust"], 800, -5.48),
        ("nul-padding.bin", [1], 800, -5.48),
        ("no-newline.txt", [1, 2], 800, -5.48),
    ],
)
def test_captured_streams(tmp_path, shared, name, inputs, samples, least):
    data = (shared / "faults" / "serial" / name).read_bytes()
    heard = from_port(data, inputs)
    assert (heard.shape[1], heard.min()) == (samples, least)
    assert_array_equal(from_file(tmp_path, data)[-len(inputs) :], heard)


@pytest.mark.parametrize("cell", ["21C", "1E3", "A1", "AC"])
def test_units_exponents_and_names_are_not_hexadecimal(cell):
    lines = [f"{k},{cell.replace('1', str(k % 9))}\n".replace("A", "AB"[k % 2]) for k in range(40)]
    assert Dialect.of("".join(lines).encode(), asked=[2]) == Dialect()


@pytest.mark.parametrize("form", ["F: {} N", "I stand F={} (7)"])
def test_what_is_left_of_a_labelled_line_is_no_sample(tmp_path, form):
    data = "".join((form if k != 30 else "{}").format(k + 0.5) + "\n" for k in range(40)).encode()
    expected = np.where(np.arange(40) == 30, np.nan, np.arange(40) + 0.5)
    assert_array_equal([from_port(data, [1])[0], from_file(tmp_path, data)[0]], [expected] * 2)


@pytest.mark.parametrize("first", ["Run 1", "2024-03-15_10-00-{:02}"])
def test_names_and_dates_with_digits_are_no_signals(tmp_path, first):
    data = "".join(f"{first.format(k)},{k % 7}.5\n" for k in range(40)).encode()
    assert_array_equal(from_file(tmp_path, data), [np.arange(40) % 7 + 0.5])


def test_a_dated_line_keeps_its_labels_and_its_date(tmp_path):
    record = load(tmp_path, "".join(f"01/02/2024 12:00:{k:02} Weight: {k % 3}.5 kg\n" for k in range(30)))
    assert (labels(record), record.rate_hz) == ([("Weight", "kg")], 1)


def test_any_bytes_give_numbers_or_a_clear_refusal(tmp_path):
    random, read = Random(0), 0
    scraps = [bytes([byte]) for byte in b'0123456789.,;:=eEx-+ \t\r\n\n\0\x02\x03\x1b[m$#"<>AF\xff\x8d']
    for _ in range(50):
        form, _ = random.choice(list(FORMS.values()))
        pieces = [form(random.uniform(-99, 99), random.randrange(999)).encode() for _ in range(30)]
        for _ in range(random.choice([1, 5, 200])):
            pieces.insert(random.randrange(30), random.choice([random.randbytes(3), *scraps]))
        data = b"".join(pieces)
        for reader in (lambda data: from_port(data, [1]), lambda data: from_file(tmp_path, data)):
            try:
                values, refusal = reader(data), "."
            except InputError as error:
                values, refusal = np.empty(0), str(error)
            assert refusal.endswith((".", "?"))
            assert values.size <= 4 * len(data)
            assert not np.isinf(values).any()
            read += bool(np.isfinite(values).any())
    assert read > 60


@pytest.mark.parametrize(
    "piece", ["1", " ", "a", "a ", "-", "1.", "a:", "$1", "\x1b[", "\0001", "<1", "1;", "0x"]
)
def test_the_work_on_a_hostile_line_does_not_grow_with_its_square(piece):
    def work_s(length):
        text, start = piece * (length // len(piece)) + "!", time.process_time()
        tokenise(text)
        LineCutter(Dialect.of(f"{text}\n".encode()), length + 1).feed(f"{text}\n".encode())
        return time.process_time() - start

    assert work_s(16_000) < 48 * work_s(1000) + 0.1  # processor time, where a square would give 256 times
