"""Readers of measured channels and luminaires."""
