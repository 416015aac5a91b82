from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.fft import next_fast_len

from rtkf import InputError
from rtkf._figures.drawing import drawing, fast_length, spectrum, trace

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("name", "magic"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")])
def test_each_type_is_written_with_awkward_text_and_no_warning(tmp_path, name, magic):
    with drawing(tmp_path / name) as figure:
        figure.subplots().set_title(r"$\frac{$ 推力 <b>" + "\x01")
    assert (tmp_path / name).read_bytes().startswith(magic)
    assert len(list(tmp_path.iterdir())) == 1


def test_text_stays_literal_and_logarithmic_axes_stay_readable(tmp_path):
    with drawing(tmp_path / "a.svg") as figure:
        axes = figure.subplots()
        axes.loglog([1, 1000], [1, 1000])
        axes.set_title("$x^2$ & <b>\x00")
    texts = {text.strip() for text in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()}
    assert {"$x^2$ & <b>", "10", "100"} <= texts


def test_a_failure_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.png"
    path.write_text("old")
    with pytest.raises(KeyError), drawing(path):
        raise KeyError
    assert path.read_text() == "old"


def test_an_unknown_type_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.pdf or \.svg"), drawing(tmp_path / "a.doc"):
        pass


def test_a_trace_keeps_peaks_and_gaps_in_their_places():
    values = np.zeros(1_000_003)
    values[[123_457, 999_999]] = 5, -7
    values[500_000:510_000] = np.nan
    times, kept = trace(values, 1000.0, start_s=2.0)
    assert len(kept) < 4100
    assert times[np.nanargmax(kept)] == pytest.approx(125.457)
    assert times[np.nanargmin(kept)] == pytest.approx(1001.999)
    assert np.isnan(kept).any()
    assert (np.diff(times) > 0).all()


def test_a_sine_reads_its_amplitude_despite_an_offset_and_a_gap():
    values = 50 + 3 * np.sin(2 * np.pi * 1234 * np.arange(100_000) / 10_000)
    values[500:510] = np.nan
    frequencies_hz, amplitudes = spectrum(values, 10_000)
    assert frequencies_hz[amplitudes.argmax()] == pytest.approx(1234)
    assert amplitudes.max() == pytest.approx(3, rel=0.01)
    assert len(amplitudes) <= 1500


def test_the_length_of_a_transform_is_scipys():
    lengths = [*range(1, 130), 99_991, 2**18 + 1, 10**9 + 7]
    assert list(map(fast_length, lengths)) == [next_fast_len(own, real=True) for own in lengths]
