"""Blocks, streams, flowgraphs and the SimPy scheduler. Nothing here knows about light."""

from owclink._support.records import record
from owclink.runtime.block import Block, Port, Sink, Source
from owclink.runtime.compiled_block import CompiledBlock
from owclink.runtime.flowgraph import Flowgraph
from owclink.runtime.group import Group
from owclink.runtime.harness import BlockOutput, run_block
from owclink.runtime.random import RandomStream
from owclink.runtime.report import BlockProfile, Interrupted, RunReport
from owclink.runtime.stream import Stream, Tag

__all__ = [
    "Block",
    "BlockOutput",
    "BlockProfile",
    "CompiledBlock",
    "Flowgraph",
    "Group",
    "Interrupted",
    "Port",
    "RandomStream",
    "RunReport",
    "Sink",
    "Source",
    "Stream",
    "Tag",
    "record",
    "run_block",
]
