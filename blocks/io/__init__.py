"""Blocks that face files, sockets and the wall clock."""
