# Several classical methods, and scores files from other systems, joined by one rule.
_target_: ecgdl.baselines.fusion.Fusion
systems: []
shared: {}
scores: []
rule: mean
weights: null
far: 0.05
