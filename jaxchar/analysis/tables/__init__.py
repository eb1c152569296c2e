"""One lake's findings as tables and notes."""
