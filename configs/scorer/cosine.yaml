name: cosine
as_norm: false
top: 20
mixed_in: 0
