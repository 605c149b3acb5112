name: wccn
shrinkage: 1.0
as_norm: false
top: 20
mixed_in: 0
