"""Blocks for any stream."""
