"""Pulses results of format 1, whose FRI was that of fires within 500 m, in their own words."""
