"""Other series beside fire: their correlation with it, and their response to episodes."""
