"""Running a recipe: for a fixed length, or until it converges; on any devices."""
