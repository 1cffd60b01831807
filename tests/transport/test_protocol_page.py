"""docs/protocol.md is all that a peer needs: this one uses only what the page says.

Its vocabulary is read from the page's tables, so a field that the page lacks fails here.
"""

import array
import re
from collections import Counter, OrderedDict, defaultdict, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import MISSING, fields
from fractions import Fraction
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from zmq.auth.thread import ThreadAuthenticator

from owclink import Flowgraph, blocks, modem
from owclink._support.records import RECORD_TYPES
from owclink.runtime import Tag
from owclink.transport import create_key
from tests.transport.kit import free_port

PAGE = (Path(__file__).parents[2] / "docs/protocol.md").read_text(encoding="utf-8")


def table(header):
    """Each cell as the words that it has in backticks, or else as its text."""
    rows = PAGE.split(header)[1].split("\n\n")[0].splitlines()[2:]
    cells = ([cell.strip() for cell in row.split("|")[1:-1]] for row in rows)
    return [[re.findall("`(.+?)`", cell) or cell for cell in row] for row in cells]


MESSAGES = {kind: set(names) for (kind,), _, names, _ in table("| `kind` | From |")}
VALUES = {kind: set(names) for kinds, names in table('| `"$"` | Fields |') for kind in kinds}
RECORDS = defaultdict(dict)
for (record,), (field,), presence, _ in table("| Record | Field |"):
    RECORDS[record][field] = presence
DTYPES = re.findall("`(.+?)`", PAGE.split("`dtype` is one of")[1].split(".")[0])


class Peer:
    def __init__(self, socket, role, bind, **stream):
        self.socket = socket
        if not bind:
            self.say("hello", role=role, **stream)
        self.hello = self.hear("hello")[0]
        if bind:
            self.say("hello", role=role, **stream)

    def say(self, kind, *frame, **content):
        assert content.keys() <= MESSAGES[kind]
        self.socket.send_multipart([msgpack.packb({"v": 1, "kind": kind} | content), *frame])

    def hear(self, *kinds):
        while True:
            first, *frame = self.socket.recv_multipart()
            header = msgpack.unpackb(first)
            assert header["v"] == 1 and header["kind"] in (*kinds, "ping"), header
            assert header.keys() - {"v", "kind"} == MESSAGES[header["kind"]]
            if header["kind"] != "ping":
                return header, *frame

    def receive(self):
        """The items, and the tags as they came."""
        dtype, chunks, tags = np.dtype(self.hello["dtype"]).newbyteorder("<"), [], []
        count = 0
        self.say("credit", until=100)
        while (message := self.hear("tag", "data", "end"))[0]["kind"] != "end":
            if (header := message[0])["kind"] == "tag":
                assert header["item"] >= count
                tags.append(header)
                continue
            assert header["offset"] == count
            chunks.append(np.frombuffer(message[1], dtype).reshape(self.hello["lanes"], -1).T)
            count += header["items"]
            self.say("credit", until=count + 100)
        self.say("ack", items=count)
        assert message[0]["items"] == count
        return np.concatenate(chunks), tags

    def send(self, items, tags):
        for key, value in tags:
            self.say("tag", item=0, key=key, value=value)
        count = 0
        while count < len(items):
            until = min(self.hear("credit")[0]["until"], len(items))
            piece = items[count:until].astype(items.dtype.newbyteorder("<"))
            self.say("data", piece.T.tobytes(), offset=count, items=len(piece))
            count = until
        self.say("end", items=count)
        while (header := self.hear("credit", "ack")[0])["kind"] != "ack":
            pass
        assert header["items"] == count


@contextmanager
def facing(graph, address, role, *, bind=False, key_file=None, **stream):
    with ThreadPoolExecutor() as pool, zmq.Context() as context:
        running, doorman = pool.submit(graph.run), ThreadAuthenticator(context)
        doorman.start()
        try:
            with context.socket(zmq.DEALER) as socket:
                socket.rcvhwm, socket.linger, socket.rcvtimeo = 0, 1000, 60_000
                if key_file:
                    protect(socket, doorman, key_file, bind)
                socket.bind(address) if bind else socket.connect(address)
                yield Peer(socket, role, bind, **stream)
        finally:
            doorman.stop()
    running.result()


def protect(socket, doorman, key_file, bind):
    text = key_file.read_bytes()
    public, secret = (re.search(n + rb'-key = "(.{40})"', text)[1] for n in (b"public", b"secret"))
    socket.curve_secretkey = secret
    if bind:
        only_that_key = type("", (), {"callback": lambda _, __, offered: offered == public})
        doorman.configure_curve_callback(credentials_provider=only_that_key())
        socket.curve_server = True
    else:
        socket.curve_publickey = socket.curve_serverkey = public


def chain(*linked):
    graph = Flowgraph()
    graph.chain(*linked)
    return graph


def floats(values):
    values = np.asarray(values, "<f8")
    return {"$": "array", "dtype": "float64", "shape": values.shape, "data": values.tobytes()}


def kinds_in(value):
    """Checks that the page has every kind and field in a value, and yields the kinds."""
    if isinstance(value, dict) and "$" in value:
        kind = value["$"]
        assert value.keys() - {"$"} <= VALUES[kind] | (VALUES["dict"] if "dict" in kind else set())
        if kind == "record":
            listed = RECORDS[value["name"]]
            later = {name for name, presence in listed.items() if presence == "later"}
            assert value["fields"].keys() == listed.keys() - later
            assert value.get("later", {}).keys() <= later
        yield kind
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from kinds_in(part)


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.parametrize("bind", [False, True])
def test_both_roles_at_either_end(address, tmp_path, bind, keyed):
    sent = np.arange(750.0).reshape(250, 3)
    ours = {"bind": bind, "key_file": create_key(tmp_path / "key") if keyed else None}
    theirs, kept = ours | {"bind": not bind}, blocks.ArraySink()
    graph = chain(blocks.ArraySource(sent, rate_hz=5), blocks.ZmqSink(address, **theirs))
    with facing(graph, address, "receiver", **ours) as peer:
        assert np.array_equal(peer.receive()[0], sent) and peer.hello["rate_hz"] == 5
    graph = chain(blocks.ZmqSource(address, lanes=3, **theirs), kept)
    with facing(graph, address, "sender", dtype="float64", lanes=3, **ours) as peer:
        peer.send(sent, [])
    assert np.array_equal(kept.data, sent)


def test_every_type_that_the_page_lists():
    assert len(DTYPES) == 14
    for dtype in DTYPES:
        sent, kept, port = np.arange(6).reshape(3, 2).astype(dtype), blocks.ArraySink(), free_port()
        graph = chain(blocks.ZmqSource(port, lanes=2, dtype=dtype, bind=True), kept)
        with facing(graph, f"tcp://127.0.0.1:{port}", "sender", dtype=dtype, lanes=2) as peer:
            peer.send(sent, [])
        np.testing.assert_array_equal(kept.data, sent, strict=True)


def test_the_page_has_every_kind_of_value_that_is_sent(address):
    values = [np.eye(2), np.int8(1), 2**70, 1j, (1,), {1}, frozenset(), Fraction(1, 3)]
    values += [Tag(0, "a", 1), deque([1], 2), {1: 2}, OrderedDict(a=1), Counter("a")]
    values += [defaultdict(int), bytearray(b"a"), array.array("d", [1])]
    source = blocks.ArraySource(np.ones((5, 8), np.uint8), tags=[Tag(1, "all", values)])
    graph = chain(source, blocks.Mapper(modem.flim(leds=4, order=3)), blocks.ZmqSink(address))
    with facing(graph, address, "receiver") as peer:
        tags = peer.receive()[1]
    assert {kind for tag in tags for kind in kinds_in(tag["value"])} == VALUES.keys()


def test_a_channel_state_with_only_its_required_fields_lets_a_detector_work(address):
    signals, kept = modem.flim(leds=2, order=1), blocks.ArraySink()
    gain, offset = np.array([[2.0, 1.0], [0.5, 3.0]]), np.array([1.0, -1.0])
    currents = np.array([[0.0, 0.8], [0.8, 0.0], [0.8, 0.8]])
    known = {"gain": floats(gain), "offset": floats(offset), "noise_variance": floats([0, 0])}
    required = [
        name for name, presence in RECORDS["ChannelState"].items() if presence == "required"
    ]
    state = {"$": "record", "name": "ChannelState", "fields": {n: known[n] for n in required}}
    graph = chain(blocks.ZmqSource(address, lanes=2, bind=True), blocks.ZfEqualiser(signals), kept)
    with facing(graph, address, "sender", dtype="float64", lanes=2) as peer:
        peer.send(currents @ gain.T + offset, [("channel", state | {"later": {"unknown": 1}})])
    np.testing.assert_allclose(kept.data, currents, atol=1e-12)


def test_the_records_have_the_fields_that_the_page_gives():
    for name, listed in RECORDS.items():
        assert listed == {
            f.name: "later" if f.metadata else "required" if f.default is MISSING else "optional"
            for f in fields(RECORD_TYPES[name])
        }
