"""The figures of a firing, from arrays."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim

from rtkf import InputError
from rtkf._files.record import Motor, Record
from rtkf._report.curves import prepare
from rtkf._report.firing import designation, motor_class
from rtkf._report.firing_report import Firing
from rtkf._report.report_options import ReportOptions
from rtkf._report.tunnel_report import tunnel_report
from rtkf._signal import Signal
from tests.report.curves import RATE_HZ, noise, rung, spike, times, trapezoid

pytestmark = pytest.mark.filterwarnings("error")

T = times()
BURN = trapezoid(T)


def channel(values, estimate=None, rate_hz=RATE_HZ):
    signal = Signal("thrust", "N", values, rate_hz, estimate=estimate)
    return prepare(Record(Path("a.csv"), (signal,)), signal)


def report(values, estimate=None, rate_hz=RATE_HZ, propellant_kg=None, **options):
    options = ReportOptions(motor=Motor("", propellant_kg=propellant_kg), **options)
    curves = channel(values, estimate, rate_hz)
    return Firing(Record(Path("a.csv"), (curves.signal,)), curves, options).report().as_json()


def warnings(result):
    return " ".join(result["warnings"])


def assert_is_the_burn(result, tolerance=0.005):
    assert result["peak_n"] == pytest.approx(100, rel=2 * tolerance)
    assert result["total_impulse_ns"] == pytest.approx(95, rel=tolerance)
    assert result["burn_time_s"] == pytest.approx(1.085, rel=tolerance)


@pytest.mark.parametrize("rate_hz", [70.0, RATE_HZ])
def test_definitions_on_a_curve_known_exactly(rate_hz):
    result = report(trapezoid(times(rate_hz=rate_hz)), rate_hz=rate_hz, propellant_kg=0.05)
    assert_is_the_burn(result, 1e-9)
    assert (result["burn_start_s"], result["burn_end_s"]) == pytest.approx((1.005, 2.09))
    assert result["average_thrust_n"] == pytest.approx((95 - 5 * 0.015 / 2) / 1.085)
    assert result["initial_thrust_n"] == pytest.approx((5 - 5 * 0.005 / 2 + 40.5) / 0.5)
    assert result["specific_impulse_s"] == pytest.approx(95 / 0.05 / 9.80665)
    assert (result["motor_class"], result["designation"]) == ("G", "G88")


@pytest.mark.parametrize(
    ("top_ns", "letter", "following"),
    [(0.3125, "1/8A", "1/4A"), (1.25, "1/2A", "A"), (2.5, "A", "B"), (160, "G", "H"), (40_960, "O", "P")],
)
def test_the_top_edge_belongs_to_its_class(top_ns, letter, following):
    assert motor_class(top_ns) == motor_class(top_ns * (1 + 1e-14)) == letter
    assert motor_class(top_ns * 1.00001) == following


def test_classes_at_the_extremes():
    assert designation(0.01, 0.24) == "1/8A0.2"
    assert designation(1e9, 1e7) is None


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.floats(-1e3, 1e3), st.floats(0.001, 0.2), st.sampled_from([1, -1]))
def test_offset_noise_and_wiring_do_not_matter(seed, offset, sd, sign):
    result = report(sign * BURN + offset + noise(T, sd, seed))
    assert_is_the_burn(result)
    assert len(result["warnings"]) == (sign < 0)
    assert ("reversed" in warnings(result)) == (sign < 0)


@pytest.mark.parametrize("at_s", [0.2, 0.95, 2.15, 3.5])
@pytest.mark.parametrize("height", [10, 400, -400])
def test_igniter_and_ejection_spikes_are_left_out(at_s, height):
    assert_is_the_burn(report(BURN + spike(T, at_s, height) + noise(T)))


def test_an_igniter_that_leaves_the_motor_smouldering_does_not_start_the_burn():
    smoulder = 0.7 * ((T > 0.4) & (T < 1))
    assert_is_the_burn(report(BURN + spike(T, 0.4, 12) + smoulder + noise(T, 0.05)))


def test_glitches_far_above_the_burn_do_not_win():
    values = BURN + noise(T)
    values[[300, 7000]] = 8_388_607
    assert_is_the_burn(report(values))
    values[3000] = 300
    assert "Glitches were left out during the burn: 1 sample" in warnings(report(values))
    assert report(values)["peak_n"] < 101
    values[3003] = 280  # two so close together may be real
    assert "single sample" in warnings(report(values))


def test_a_tail_below_five_per_cent_counts_in_the_impulse_only():
    tail = 4 * np.exp(-(T - 2.1) / 0.3) * (T > 2.1)
    result = report(BURN + tail + noise(T, 0.02))
    assert result["total_impulse_ns"] == pytest.approx(95 + 4 * 0.3, rel=0.002)
    assert result["burn_time_s"] == pytest.approx(1.085, rel=0.002)


def test_a_long_low_sustain_is_part_of_the_burn():
    t = times(12)
    thrust = np.interp(t, [1, 1.02, 1.3, 1.35, 7, 7.1], [0, 100, 100, 7, 7, 0])
    result = report(thrust + noise(t))
    assert result["total_impulse_ns"] == pytest.approx(np.trapezoid(thrust, t), rel=0.005)
    assert result["burn_time_s"] == pytest.approx(6.03, abs=0.01)


@pytest.mark.parametrize("drift", [-0.03, 0.03])
def test_minutes_of_drift_stay_out_of_the_impulse(drift):
    t = times(300, 200)
    assert_is_the_burn(report(trapezoid(t, 150) + drift * t + noise(t), rate_hz=200))


def test_ringing_raises_the_raw_peak_and_leaves_the_impulse():
    result = report(rung(T, BURN) + 12 + noise(T), estimate=BURN + noise(T, 0.01))
    assert_is_the_burn(result)
    assert result["used"] == "estimate"
    assert result["compensated"]["peak_n"] == result["peak_n"]
    assert result["raw"]["peak_n"] > 115
    assert result["raw"]["total_impulse_ns"] == pytest.approx(95, rel=0.002)


def test_a_given_baseline_is_used_and_the_raw_reading_follows_it():
    result = report(BURN + 12 + noise(T), estimate=BURN + 0.5, baseline=0.5)
    assert_is_the_burn(result)
    assert_is_the_burn(result["raw"])


def test_a_brief_lead_in_still_gives_the_zero():
    assert report((BURN + 0.5 + noise(T, 0.2))[1970:])["in_file_unit"]["zero"] == pytest.approx(0.5, abs=0.15)


def test_a_curve_with_no_lead_in_is_not_zeroed():
    result = report(trapezoid(T, start_s=0) + noise(T, 0.01))
    assert result["in_file_unit"]["zero"] == 0
    assert_is_the_burn(result)
    assert not result["warnings"]


@pytest.mark.parametrize("shift", [-8.0, 8.0])
@pytest.mark.parametrize("mass_known", [True, False])
def test_propellant_weight_is_restored_whichever_way_the_nozzle_points(shift, mass_known):
    t = times(60)
    thrust = trapezoid(t)
    reading = thrust + shift * np.cumsum(thrust) / thrust.sum() + noise(t, 0.05)
    plain = report(reading)
    assert "--vertical" in warnings(plain)
    assert plain["total_impulse_ns"] == pytest.approx(95 + shift * 0.55, abs=1)
    corrected = report(reading, vertical=True, propellant_kg=8 / 9.80665 if mass_known else None)
    assert_is_the_burn(corrected)
    assert not corrected["warnings"]


def test_the_weight_must_come_from_somewhere():
    with pytest.raises(InputError, match="--propellant-kg"):
        report(BURN[:4200], vertical=True)


def test_piezo_droop_is_named_and_not_taken_for_negative_thrust():
    result = report(lsim(([1, 0], [1, 1 / 0.8]), BURN, T)[1] + noise(T))
    assert result["burn_start_s"] == pytest.approx(1.005, abs=0.002)
    assert "--discharge-s" in warnings(result)


@pytest.mark.parametrize(
    ("part", "end"),
    [(slice(2100, None), "start"), (slice(3000, None), "start"), (slice(3000), "end"), (slice(4000), "end")],
)
def test_a_cut_burn_is_named(part, end):
    result = report((BURN + noise(T))[part])
    assert f"cut by the {end}" in warnings(result)
    assert result["total_impulse_ns"] == pytest.approx(np.trapezoid(BURN[part]) / RATE_HZ, rel=0.005)


def test_an_estimate_that_leads_a_reading_which_starts_at_ignition_is_not_cut():
    assert not report((BURN + noise(T))[2000:], estimate=np.roll(BURN, -20)[2000:])["warnings"]


def test_a_second_firing_is_named():
    t = times(30)
    result = report(trapezoid(t, 3, peak=60) + trapezoid(t, 22) + noise(t))
    assert_is_the_burn(result)
    assert "another event at 3.0" in warnings(result)


def test_lost_samples_are_counted_and_warned_of_only_in_the_burn():
    values = BURN + noise(T)
    values[100:110] = np.nan
    assert not report(values)["warnings"]
    values[3000:3040] = np.nan
    result = report(values)
    assert (result["lost_samples"], result["lost_samples_in_event"]) == (50, 40)
    assert "lost during the burn: 40 samples" in warnings(result)
    assert_is_the_burn(result)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flat_top_is_clipping(sign):
    values = np.minimum(rung(T, BURN) + noise(T), 110)
    result = report(sign * values)
    assert result["clipped_samples"] == np.count_nonzero(values == 110)
    assert "clipped during the burn" in warnings(result)


@pytest.mark.parametrize("peak", np.linspace(100, 101, 6))
def test_a_crest_on_a_coarse_converter_is_not_clipping(peak):
    assert report(np.round(peak * np.sin(np.pi * (T - 1).clip(0, 1))))["clipped_samples"] == 0


@pytest.mark.parametrize("values", [noise(T), np.zeros(100), np.full(100, 7.0)])
def test_no_burn_is_an_error(values):
    with pytest.raises(InputError, match="found no burn"):
        report(values)


def test_any_curve_gives_finite_figures_or_a_clear_error():
    random, outcomes = np.random.default_rng(0), Counter()
    for _ in range(120):
        shape = 2, random.integers(1, 13)
        wild = random.uniform(-1, 1, shape) * 10 ** random.uniform(-30, 6, shape)
        levels = np.where(random.random(shape) < 0.3, wild, random.choice([0, 0, 1, -1, 50, np.nan], shape))
        raw, estimate = np.repeat(levels, random.choice([1, 3, 20]), axis=1)
        estimate = estimate if random.random() < 0.5 else None
        if np.count_nonzero(np.isfinite(raw)) < 4:
            with pytest.raises(InputError, match="under 4 readings"):
                channel(raw, estimate)
            continue
        json.dumps(tunnel_report(Path("a.csv"), [channel(raw, estimate)]).as_json(), allow_nan=False)
        try:
            result = report(raw, estimate, vertical=random.random() < 0.3)
        except InputError as error:
            outcomes[re.search("found no burn|--vertical needs|$", str(error))[0]] += 1
            continue
        json.dumps(result, allow_nan=False)
        assert result["total_impulse_ns"] > 0
        assert result["average_thrust_n"] <= result["peak_n"] * (1 + 1e-9)
        outcomes["figures"] += 1
    assert outcomes["figures"] >= 30
    assert set(outcomes) <= {"figures", "found no burn", "--vertical needs"}
