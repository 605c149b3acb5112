# Moody and Mark 2001: one half-hour recording a person, with arrhythmia.
name: mitdb
