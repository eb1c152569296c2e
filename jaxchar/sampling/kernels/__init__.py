"""A recipe for each model: its start, its kernel, and the quantities to watch."""
