"""From the DAC to the ADC: LEDs, channels, photodiodes and noise."""
