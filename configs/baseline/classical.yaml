# One classical method. A stage is a name, or {name: ..., option: ...}; docs/baselines.md lists them.
_target_: ecgdl.baselines.baseline.Baseline
filters: null
segment: window
pick: spread
features: samples
scale: null
select: null
reduce: null
match: cosine
attempts: 1
per_person: false
