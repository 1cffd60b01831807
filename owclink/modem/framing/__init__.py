"""Frames, and the modes that an adaptive link sends in them."""
