"""The pulses model's analysis: what the counts show, kept apart from which pulses were local.

record → `filtering` → `peaks` → `rule` → `line` (with `known`) → `lake`
"""
