"""Discrete fires over the spline's background: the model, its kernel and its analysis."""
