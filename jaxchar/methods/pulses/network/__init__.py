"""Lakes joined by the doubt that they share, and by their FRIs."""
