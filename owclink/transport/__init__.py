"""Flowgraphs across processes and hosts, and the wire formats of streams that leave them."""

from owclink.transport.protocol.curve import create_key
from owclink.transport.split.split import run_part, run_split

__all__ = ["create_key", "run_part", "run_split"]
