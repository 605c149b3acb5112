name: manhattan
as_norm: false
top: 20
