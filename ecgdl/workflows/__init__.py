"""Whole jobs, from config to run folder. Config is resolved here, and plain values travel inwards."""
