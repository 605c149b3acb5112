import sys

import numpy as np
import pytest
import pywt
import torch
from scipy import integrate, signal

from ecgdl.errors import UsageError
from ecgdl.models.views import Scalogram, Spectrogram

BEATS = torch.tensor(signal.windows.hann(160) * np.random.default_rng(0).normal(size=(3, 160))).float()


def test_morlet_scalogram_matches_pywavelets():
    view = Scalogram(160, 250, "morlet", band_hz=(3, 15), power=36, exponent=1)
    scales = 250 / view.hz.numpy()
    theirs, _ = pywt.cwt(BEATS.numpy(), scales, f"cmor{36 / (2 * np.pi**2)}-1.0", precision=16)
    # PyWavelets keeps the energy where we keep the amplitude, and is off by up to half a sample in time.
    expected = 2 * abs(theirs[..., view.centres]).transpose(1, 0, 2) / np.sqrt(scales)[:, None]
    np.testing.assert_allclose(view(BEATS), expected, atol=0.02 * expected.max())


def test_morse_scalogram_matches_a_direct_convolution():
    view = Scalogram(160, 250, band_hz=(4, 40), power=60, gamma=3, exponent=1)
    omega, lags = np.linspace(0, 4, 2000), np.arange(-159, 160)
    spectrum = 2 * (3 * np.e / 20) ** (20 / 3) * omega**20 * np.exp(-(omega**3))
    for row in (0, 8, 15):
        scale = (20 / 3) ** (1 / 3) / (2 * np.pi * float(view.hz[row]) / 250)
        wavelet = integrate.trapezoid(spectrum * np.exp(1j * omega * lags[:, None] / scale), omega)
        direct = abs(np.convolve(BEATS[0], wavelet / (2 * np.pi * scale), "valid"))
        np.testing.assert_allclose(view(BEATS)[0, row], direct[view.centres], atol=1e-4)


def test_spectrogram_matches_scipy():
    ours = Spectrogram(160, 250, exponent=1)(BEATS)
    stft = signal.ShortTimeFFT.from_window("hann", 250, 24, 20, mfft=48, scale_to="magnitude")
    theirs = 2 * abs(stft.stft(BEATS.numpy(), p0=0, p1=ours.shape[2]))
    np.testing.assert_allclose(ours, theirs[:, stft.f <= 60], atol=1e-5)


def test_a_torchaudio_that_does_not_load_gets_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio", None)
    with pytest.raises(UsageError, match="pip install"):
        Spectrogram(160, 250)
