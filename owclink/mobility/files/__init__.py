"""Readers of recorded walks."""
