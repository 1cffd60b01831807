"""Signal sets: the vectors of currents that a scheme sends, and their labels."""
