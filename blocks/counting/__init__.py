"""Blocks that count bit errors."""
