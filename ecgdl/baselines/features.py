"""Hand-made features. Each maps `Segments` to shape (segments, features)."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pywt
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import fftconvolve

from ecgdl.baselines.fiducials import fiducial
from ecgdl.baselines.segments import Segments
from ecgdl.models.views import Scalogram
from ecgdl.recording import FloatArray


def samples(segments: Segments) -> FloatArray:
    return segments.values


def spectrum(segments: Segments) -> FloatArray:
    """Magnitude spectrum under a Hamming window: of sliding segments, the rows of an STFT."""
    return np.abs(fft.rfft(segments.values * np.hamming(segments.values.shape[1])))


def stft(segments: Segments, width: int = 16, step: int = 13, n_fft: int = 50) -> FloatArray:
    """Magnitudes, frame by frame. On 300 samples, padding to 50 gives the 22 × 26 = 572 of Cui et al."""
    frames = sliding_window_view(segments.values, width, axis=1)[:, ::step]
    return np.abs(fft.rfft(frames * np.hamming(width), n_fft)).reshape(len(frames), -1)


def cwt(segments: Segments, wavelet: str = "db5", scales: int = 32) -> FloatArray:
    """Signed coefficients, scale by scale from 1 up. Unlike PyWavelets' `cwt`, it takes discrete wavelets."""
    values = segments.values[:, None]
    kernels = _wavelet_bank(wavelet, scales)[None, :, ::-1]
    start = kernels.shape[-1] // 2
    return fftconvolve(values, kernels, axes=-1)[..., start : start + values.shape[-1]].reshape(
        len(values), -1
    )


@cache
def _wavelet_bank(wavelet: str, scales: int) -> FloatArray:
    """The centred wavelet at each scale, integrated over every sample so that small scales do not alias."""
    *_, psi, x = pywt.DiscreteContinuousWavelet(wavelet).wavefun(10)
    x, area = x - (x[0] + x[-1]) / 2, np.cumsum(psi) * (x[1] - x[0])
    reach = int(np.ceil(x[-1] * scales))
    edges, scale = np.arange(-reach, reach + 2) - 0.5, np.arange(1, scales + 1)[:, None]
    return (np.sqrt(scale) * np.diff(np.interp(edges / scale, x, area))).astype(np.float32)


def dwt(segments: Segments, wavelet: str = "sym4", level: int = 4) -> FloatArray:
    """All coefficients, coarsest first. A segment too short for `level` gets as many levels as it allows."""
    level = min(level, pywt.dwt_max_level(segments.values.shape[1], wavelet))
    return np.hstack(pywt.wavedec(segments.values, wavelet, level=level))


def autocorrelation(segments: Segments, lags: int = 80) -> FloatArray:
    """Lags from 1 up, as shares of lag 0."""
    padded = fft.next_fast_len(segments.values.shape[1] + lags, real=True)
    sums = fft.irfft(np.abs(fft.rfft(segments.values, padded)) ** 2, padded)
    return sums[:, 1 : lags + 1] / sums[:, :1]


def ac_dct(segments: Segments, lags: int = 60, count: int = 30) -> FloatArray:
    """The first cosine coefficients of the autocorrelation. Plataniotis et al. 2006."""
    return fft.dct(autocorrelation(segments, lags), norm="ortho")[:, :count]


def scalogram(segments: Segments, size: int = 56) -> FloatArray:
    """Magnitudes of the Morse transform (γ 3, P² 60) from 45 to 4 Hz, `size` by `size`. Pereira et al."""
    view = _scalogram_view(segments.values.shape[1], segments.trace.rate_hz, size)
    with torch.inference_mode():
        return view(torch.from_numpy(segments.values)).flatten(1).numpy()


@cache
def _scalogram_view(samples: int, rate_hz: float, size: int) -> Scalogram:
    return Scalogram(samples, rate_hz, "morse", size, size, band_hz=(4, 45), power=60, gamma=3, exponent=1)


FEATURES: dict[str, Callable[..., FloatArray]] = {
    function.__name__: function
    for function in (samples, spectrum, stft, cwt, dwt, autocorrelation, ac_dct, scalogram, fiducial)
}
