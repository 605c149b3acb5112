name: spectrogram
window_s: 0.096
hop_s: 0.016
max_hz: 60
exponent: 0.5
