name: scalogram
wavelet: morse  # Or morlet.
scales: 16
steps: 40
band_hz: [2, 45]
power: 6  # The time-bandwidth product P². Low values resolve the QRS in time.
gamma: 3
exponent: 0.5
