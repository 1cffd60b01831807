"""A streaming simulator for MIMO optical wireless (LiFi) links."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from owclink._version import __version__

if TYPE_CHECKING:
    from owclink.runtime import Block, CompiledBlock, Flowgraph, Group, Sink, Source, run_block

__all__ = [
    "Block",
    "CompiledBlock",
    "Flowgraph",
    "Group",
    "Sink",
    "Source",
    "__version__",
    "run_block",
]

_PACKAGES = "blocks errors flowgraphs mobility modem optics runtime scenario studies transport"

# Where git makes no symbolic links, as on Windows, `blocks` and `flowgraphs` here are plain files.
# ruff: noqa: PTH113, PTH118, PTH120 (pathlib would slow the start)
if os.path.isfile(os.path.join(__path__[0], "blocks")):
    __path__.append(os.path.dirname(__path__[0]))


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command line starts at once."""
    if name in __all__:
        return getattr(importlib.import_module("owclink.runtime"), name)
    if name in _PACKAGES.split():
        return importlib.import_module(f"owclink.{name}")
    raise AttributeError(f"owclink has no attribute {name!r}")
