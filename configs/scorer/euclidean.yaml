name: euclidean
as_norm: false
top: 20
