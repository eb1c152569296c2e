"""What follows from draws of fires, for every method: FRIs, zones, changes and checks."""
