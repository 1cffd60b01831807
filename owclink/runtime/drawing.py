"""A graph as text for Graphviz or Mermaid. Streams are solid arrows and messages dashed."""

import json
import re
from collections.abc import Callable, Iterator

from owclink.runtime.block import Block
from owclink.runtime.wiring import Wiring


def dot(wiring: Wiring) -> str:
    lines = ["digraph flowgraph {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
    lines += _nodes(
        wiring, _dot_text, "b{} [label={}];", "subgraph cluster_{} {{ label={};", closing="}"
    )
    for tail, head, label, is_message in _arrows(wiring):
        style = ", style=dashed, constraint=false" if is_message else ""
        lines.append(f"  b{tail} -> b{head} [label={_dot_text(label)}{style}];")
    return "\n".join([*lines, "}"])


def mermaid(wiring: Wiring) -> str:
    lines = ["flowchart LR"]
    lines += _nodes(wiring, _mermaid_text, "b{}[{}]", "subgraph g{}[{}]", closing="end")
    for tail, head, label, is_message in _arrows(wiring):
        arrow = ("-.->" if is_message else "-->") + (f"|{_mermaid_text(label)}|" if label else "")
        lines.append(f"  b{tail} {arrow} b{head}")
    return "\n".join(lines)


def _nodes(
    wiring: Wiring, quoted: Callable[[str], str], node: str, opening: str, *, closing: str
) -> Iterator[str]:
    """A line for each block, and a box round those of a group."""
    names, groups = wiring.all_names(), list(wiring.groups)

    def lines(members: list[Block], indent: str) -> Iterator[str]:
        for block in members:
            if block in wiring.groups:
                yield indent + opening.format(groups.index(block), quoted(names[block]))
                yield from lines(wiring.groups[block].members, indent + "  ")
                yield indent + closing
            else:
                yield indent + node.format(wiring.blocks.index(block), quoted(names[block]))

    return lines(wiring.members, "  ")


def _arrows(wiring: Wiring) -> Iterator[tuple[int, int, str, bool]]:
    index = wiring.blocks.index
    for source, target, _ in wiring.edges:
        label = " to ".join(
            name for name in (source.name, target.name) if name not in ("in", "out")
        )
        yield index(source.block), index(target.block), label, False
    for link in wiring.links:
        yield index(link.sender), index(link.receiver), f"{float(link.latency_s):g} s", True


def _dot_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _mermaid_text(text: str) -> str:
    return '"' + re.sub(r"[^\w .]", lambda match: f"#{ord(match[0])};", text) + '"'
