"""The real GNU Radio is killed in mid-stream, and started again."""

import os
import subprocess
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest

from owclink import Flowgraph, blocks
from owclink.errors import PeerError
from tests.transport.kit import Trouble, free_port

RUNS = int(os.environ.get("OWCLINK_RESTARTS", 3))
PATTERNS = [("push", "pull"), ("pub", "sub"), ("rep", "req")]
LIFE = """
import sys
from gnuradio import blocks, gr, zeromq
name, address, value = sys.argv[1:]
print(flush=True)
sys.stdin.readline()
graph, socket = gr.top_block(), getattr(zeromq, name)(4, 1, address, 10, False)
pace = blocks.throttle(4, 1e6)
if name.endswith("sink"):
    graph.connect(blocks.vector_source_f([float(value)] * 1000, True), pace, socket)
else:
    graph.connect(socket, pace, blocks.null_sink(4))
graph.start()
print(flush=True)
sys.stdin.readline()
"""


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("run", range(RUNS))
def test_a_restart_is_reported(gnuradio_python, direction, run):
    """The second life is loaded beforehand, so that it is back within milliseconds.

    In every other run, the graph is busy until it is.
    """
    (sending, receiving), address = PATTERNS[run % 3], f"tcp://127.0.0.1:{free_port()}"
    name = f"{receiving}_source" if direction == "to" else f"{sending}_sink"

    def begin(life):
        print(file=life.stdin, flush=True)
        assert life.stdout.readline() == "\n"

    def restart():
        lives[0].kill()
        lives[0].wait()
        begin(lives[1])

    def strike():
        striker.start()
        if run % 2 == 0:
            striker.join()
            time.sleep(0.3)

    with ExitStack() as stack:
        lives, pipes = [], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        for value in "12":
            command = [gnuradio_python, "-I", "-c", LIFE, name, address, value]
            lives.append(stack.enter_context(subprocess.Popen(command, **pipes)))
            stack.callback(lives[-1].kill)
        assert [life.stdout.readline() for life in lives] == ["\n"] * 2
        begin(lives[0])
        graph, kept, striker = Flowgraph(), blocks.ArraySink(), threading.Thread(target=restart)
        if direction == "to":
            trouble, sink = (
                Trouble(strike, at=50_000),
                blocks.GnuRadioSink(address, pattern=sending),
            )
            graph.connect(blocks.ArraySource(np.ones(10_000), repeat=True), trouble)
            graph.connect(trouble, sink, queue_items=1)
        else:
            source = blocks.GnuRadioSource(address, pattern=receiving, idle_s=30)
            graph.chain(source, Trouble(strike, at=50_000), kept)
        with pytest.raises(PeerError, match="has gone"):
            graph.run(items=10**8 if direction == "to" else 10**7, chunk=10_000)
        striker.join()
    assert direction == "to" or (len(kept.data) > 50_000 and (kept.data == 1).all())
