"""Blocks that watch a stream, and what they show."""
