"""From bits to currents, and from samples back to bits."""
