"""From records to fire histories: the penalty search, the fits and what follows from the draws."""
