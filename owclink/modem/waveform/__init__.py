"""Pulses, resampling and symbol timing."""
