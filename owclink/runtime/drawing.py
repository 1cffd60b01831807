"""A graph as SVG, or as text for Graphviz or Mermaid. Streams are solid arrows, messages dashed."""

import json
import re
from collections.abc import Callable, Iterator
from html import escape

from owclink.runtime.block import Block
from owclink.runtime.wiring import Wiring

_ROW, _BOX, _LETTER, _LOOP = 46, 26, 7.3, 16
"""In pixels: from row to row, a box's height, a letter's width, and from one detour to the next."""
_SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="{0:.0f}" height="{1}" font-size="12" '
    'font-family="sans-serif"><rect width="100%" height="100%" fill="white"/>'
    '<marker id="owclink-tip" markerWidth="7" markerHeight="6" refX="7" refY="3" orient="auto">'
    '<path d="M0 0L7 3L0 6" fill="#555"/></marker>{2}</svg>'
)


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


def svg(wiring: Wiring) -> str:
    """From top to bottom. An arrow that skips a row makes a detour on the left."""
    names, arrows = list(wiring.names().values()), list(_arrows(wiring))
    rows = _rows(
        len(names), [(tail, head) for tail, head, _, is_message in arrows if not is_message]
    )
    detours = [arrow for arrow in arrows if arrow[3] or rows[arrow[1]] != rows[arrow[0]] + 1]
    detours.sort(key=lambda arrow: abs(rows[arrow[1]] - rows[arrow[0]]))
    margin, width = _LOOP * (len(detours) + 1), 20 + _LETTER * max(map(len, names), default=0)
    xs = [margin + (width + 20) * rows[:block].count(row) for block, row in enumerate(rows)]
    ys = [10 + _ROW * row for row in rows]
    parts = []
    for arrow in arrows:
        tail, head, label, is_message = arrow
        if arrow in detours:
            x, start, end = margin - _LOOP * (detours.index(arrow) + 1), ys[tail] + 17, ys[head] + 9
            path = f"M{xs[tail]} {start}H{x + 4}V{end}H{xs[head]}"
            place = (
                f'transform="translate({x} {(start + end) / 2}) rotate(-90)" text-anchor="middle"'
            )
        else:
            path = f"M{xs[tail] + width / 2} {ys[tail] + _BOX}L{xs[head] + width / 2} {ys[head]}"
            place = f'x="{xs[head] + width / 2 + 8}" y="{ys[head] - 6}"'
        parts.append(
            f'<path d="{path}" fill="none" stroke="#555" stroke-dasharray="{4 * is_message}" '
            f'marker-end="url(#owclink-tip)"/><text {place} font-size="10">{escape(label)}</text>'
        )
    parts += [
        f'<rect x="{x}" y="{y}" width="{width}" height="{_BOX}" rx="5" fill="#E8F2F9" '
        f'stroke="#0072B2"/><text x="{x + width / 2}" y="{y + 17}" text-anchor="middle">'
        f"{escape(name)}</text>"
        for name, x, y in zip(names, xs, ys, strict=True)
    ]
    return _SVG.format(
        max(xs, default=0) + width + 40, max(ys, default=0) + _BOX + 10, "".join(parts)
    )


def _rows(blocks: int, streams: list[tuple[int, int]]) -> list[int]:
    """Each block lies below all that feed it. A loop is cut at the block that was wired first."""
    feeds: dict[int, list[int]] = {block: [] for block in range(blocks)}
    for tail, head in streams:
        feeds[head].append(tail)
    rows: dict[int, int] = {}
    while feeds:
        ready = (block for block, tails in feeds.items() if all(tail in rows for tail in tails))
        block = next(ready, next(iter(feeds)))
        rows[block] = 1 + max((rows.get(tail, -1) for tail in feeds.pop(block)), default=-1)
    return [rows[block] for block in range(blocks)]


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
