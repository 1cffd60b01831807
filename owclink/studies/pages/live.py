"""A page that shows a graph while it runs."""

from collections.abc import Callable
from typing import Any, Self

from owclink import blocks
from owclink.errors import InputError
from owclink.runtime import Flowgraph
from owclink.studies.pages.document import document, to_json
from owclink.studies.pages.scope_panels import described


class LivePage:
    """Serves the scopes of a wired graph at ``url``, on loopback, until it is closed.

    With no graph, give it to ``run_testbed`` as ``live``. Port 0 is any that is free.
    """

    def __init__(self, graph: Flowgraph | None = None, *, port: int = 0) -> None:
        from owclink.studies.pages.server import PageServer

        self._scopes: dict[str, blocks.Scope] = {}
        self._bench: Callable[[], dict[str, Any]] | None = None
        self._has_ended = False
        if graph is not None:
            self._watch(graph)
            if not self._scopes:
                raise InputError(
                    "the graph has no scope to show; connect one, such as blocks.EyeScope(), "
                    "before making its page"
                )
        page = document("live", ("scopes", "live"), {}, may_fetch=True)
        self._server = PageServer(page, self._data, port)
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/"

    def close(self) -> None:
        """A browser keeps the last picture."""
        if not self._has_ended:
            self._has_ended = True
            self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _watch(self, graph: Flowgraph) -> None:
        if not isinstance(graph, Flowgraph):
            raise InputError(f"a LivePage shows a Flowgraph, not {type(graph).__name__}")
        self._scopes = {n: b for n, b in graph.blocks.items() if isinstance(b, blocks.Scope)}

    def _data(self) -> str:
        scopes = [described(name, scope.snapshot()) for name, scope in self._scopes.items()]
        bench = self._bench and self._bench()
        return to_json({"has_ended": self._has_ended, "bench": bench, "scopes": scopes})
