name: cosine
as_norm: false
top: 20
