"""The neural network that once read local fires for the pulses model. No fit uses it."""
