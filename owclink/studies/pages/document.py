"""Puts a page together from its markup, our scripts, Bokeh's, and any data."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from importlib import resources, util
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from owclink._support.arrays import Array
from owclink.errors import OwclinkError
from owclink.studies import output

_BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")


def document(
    name: str, scripts: Sequence[str], data: Mapping[str, Any], *, may_fetch: bool = False
) -> str:
    """One text that needs no other file. Its policy lets it reach at most its own server."""
    sources = [*_bokeh(), *(_asset(f"{script}.js") for script in ("common", *scripts))]
    return Template(_asset("frame.html")).substitute(
        connect="'self'" if may_fetch else "'none'",
        style=_asset("page.css"),
        body=_asset(f"{name}.html"),
        # With no "<" in it, nothing in the data can end its element.
        data=to_json(data).replace("<", "\\u003c"),
        scripts="\n".join(f"<script>\n{source}\n</script>" for source in sources),
    )


def to_json(data: Mapping[str, Any]) -> str:
    return json.dumps(output.plain(data), allow_nan=False, separators=(",", ":"))


def packed(values: Array, dtype: str) -> dict[str, str]:
    """Numbers for ``unpacked`` in common.js. Their bytes go plane by plane, to compress well."""
    flat = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).reshape(-1, 1)
    planes = flat.view(np.uint8).T.tobytes()
    return {"dtype": dtype, "deflated": base64.b64encode(zlib.compress(planes, 1)).decode()}


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _bokeh() -> list[str]:
    """BokehJS, read from the installed package. Importing its Python would only cost time."""
    spec = util.find_spec("bokeh")
    folder = Path(spec.origin if spec and spec.origin else "").parent / "server/static/js"
    if spec is None or not all((folder / name).is_file() for name in _BOKEH_SCRIPTS):
        raise OwclinkError("pages are drawn by Bokeh, which is missing; run: pip install bokeh")
    return [(folder / name).read_text(encoding="utf-8") for name in _BOKEH_SCRIPTS]
