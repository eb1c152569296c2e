"""The network's kernel."""
