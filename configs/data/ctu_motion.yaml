# Kalousková 2024: rest and motion, with three types of electrode.
name: ctu_motion
