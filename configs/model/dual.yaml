name: dual
rate_hz: ${frontend.rate_hz}
dim: 128
