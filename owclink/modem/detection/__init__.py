"""From samples back to currents: estimates of the channel, equalisers and detectors."""
