"""Blocks that encode, interleave and decode."""
