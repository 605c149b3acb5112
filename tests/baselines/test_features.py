import numpy as np
import pytest
import pywt
from scipy import signal as dsp

from ecgdl.baselines import features, segments
from ecgdl.baselines.segments import Segments
from ecgdl.baselines.trace import Trace

VALUES = np.random.default_rng(0).normal(size=(2, 300))
NOISE = Segments(VALUES, VALUES, None)


def beating(r_peaks_s, signal=None):
    signal = np.arange(3000.0) if signal is None else signal
    return Trace(signal, 300, np.array(r_peaks_s), np.array(r_peaks_s), (0.5, 0.5), "none")


def test_the_features_of_cui_et_al_have_the_published_sizes():
    sizes = [feature(NOISE).shape[1] for feature in (features.stft, features.cwt, features.autocorrelation)]
    assert sizes == [572, 9600, 80]


def test_stft_matches_scipy():
    window = np.hamming(16)
    *_, theirs = dsp.spectrogram(VALUES, 1, window, 16, 3, 50, False, scaling="spectrum", mode="magnitude")
    np.testing.assert_allclose(features.stft(NOISE), window.sum() * theirs.swapaxes(1, 2).reshape(2, -1))


def test_autocorrelation_matches_numpy():
    sums = np.correlate(VALUES[0], VALUES[0], "full")[299:]
    np.testing.assert_allclose(features.autocorrelation(NOISE)[0], sums[1:81] / sums[0], atol=1e-12)


def test_cwt_matches_pywavelets_on_a_continuous_wavelet():
    wave = np.exp(-0.5 * ((np.arange(300) - 140) / 12) ** 2)[None]
    ours = features.cwt(Segments(wave, wave, None), "mexh").reshape(32, 300)
    theirs, _ = pywt.cwt(wave[0], np.arange(1, 33), "mexh")
    # PyWavelets' coefficients lag by half a sample.
    np.testing.assert_allclose(ours[:, :-1], (theirs[:, 1:] + theirs[:, :-1]) / 2, atol=0.02 * theirs.max())


def test_cwt_finds_a_db5_wavelet_at_its_scale_and_place_with_unit_gain():
    _, psi, x = pywt.Wavelet("db5").wavefun(10)
    wave = np.interp((np.arange(300) - 140) / 12 + 4.5, x, psi)[None] / np.sqrt(12)
    found = features.cwt(Segments(wave, wave, None)).reshape(32, 300)
    assert np.unravel_index(found.argmax(), found.shape) == (11, 140)
    assert found.max() == pytest.approx(1, abs=0.02)


def test_piecewise_cuts_at_the_published_bounds():
    times_s = segments.piecewise(beating([1, 1.5, 2]))[0] - 1  # 120 beats a minute: dt is 30 ms.
    assert len(times_s) == 240
    assert times_s[[0, 135, 192, 225, -1]] == pytest.approx([-0.2, -0.09, 0.1, 0.14, 0.21])


def test_segments_between_peaks_do_not_span_a_missed_beat():
    trace = beating([1, 2, 3.2, 5.2, 6.2, 7.2])
    assert segments.rr(trace)[:, [0, -1]].ravel() == pytest.approx([1, 2, 2, 3.2, 5.2, 6.2, 6.2, 7.2])
    assert segments.beat(trace)[2, [0, -1]] == pytest.approx([2.6, 3.7])


def test_segments_beyond_the_recording_are_left_out():
    trace = beating([0.2, 1, 9.9])
    assert Segments.read(trace, segments.window(trace)).times_s[:, 150].tolist() == [1]


def test_similar_leaves_out_the_odd_beats():
    assert segments.similar(np.c_[[0, 9, 0.1, -7, 0.2]], 3).tolist() == [0, 2, 4]


def test_fiducial_features_find_planted_waves_in_a_window_and_from_r_to_r():
    waves = [(-0.16, 0.15, 0.02), (-0.03, -0.2, 0.008), (0, 1, 0.01), (0.03, -0.3, 0.008), (0.26, 0.3, 0.04)]
    from_r_s = np.arange(3000) / 300 % 1 - 0.5
    signal = sum(height * np.exp(-0.5 * ((from_r_s - at) / width) ** 2) for at, height, width in waves)
    trace = beating(np.arange(10) + 0.5, signal)
    at_s, heights, _ = np.transpose(waves)
    peaks = [1, 4, 5, 6, 9]

    row = features.fiducial(Segments.read(trace, segments.window(trace)))[4]
    assert row[peaks] / 300 - 0.5 == pytest.approx(at_s, abs=0.004)
    assert row[11:] + signal.mean() == pytest.approx(heights, abs=0.02)
    row = features.fiducial(Segments.read(trace, segments.rr(trace)))[4]
    assert row[peaks] / 199 == pytest.approx(at_s % 1, abs=0.004)
