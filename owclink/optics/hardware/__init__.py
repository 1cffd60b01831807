"""LEDs, photodiodes and their amplifiers."""
