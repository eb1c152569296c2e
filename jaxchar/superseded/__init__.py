"""What later work has replaced. It is frozen, and kept for its released names and results alone.

`events` is that model, `neural_rule` is `read_fires`, and `local_fires` has the words for pulses
results of format 1.
"""
