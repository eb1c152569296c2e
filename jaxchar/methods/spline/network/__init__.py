"""Lakes joined by a spatial prior on their backgrounds."""
