"""The threshold method of Higuera et al. (2009, 2010), as arithmetic on NumPy's or JAX's arrays.

`steps` → `smoothers` → `noise` → `screening`, which `analysis` joins. Nothing here imports JAX
until it is given one of JAX's arrays, so the command does not wait for it.
"""
