"""The methods side by side on one record, and on altered copies of it."""
