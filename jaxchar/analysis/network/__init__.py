"""Several lakes together."""
