"""The pulses model's analysis: what the counts show, kept apart from which pulses were local.

record → `filtering` → `peaks` → `rule` → `line` (with `known`) → `lake` → `verdict` → `tables`
Through time: `history` gathers what `regimes` draws and `frequency` sums up.
"""
