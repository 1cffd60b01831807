"""What comes back from a part, for blocks that were written with no thought of splitting."""

import threading
from collections import deque

import msgpack
import numpy as np
import pytest

from owclink.errors import OwclinkError
from owclink.runtime import Flowgraph, Sink
from owclink.transport.split import results
from tests.transport.kit import Mark, Ramp, by_hand

pytestmark = pytest.mark.filterwarnings("error")


class Acts(Sink):
    before: object
    during: object

    def setup(self, _):
        self.before(self)

    def work(self, _):
        self.during(self)


class Helper:
    def __init__(self, **attributes):
        vars(self).update(attributes)


class Better(Helper):
    pass


def brought_back(before, during):
    def build():
        graph, acts = Flowgraph(), Acts(before, during)
        graph.chain(Ramp(), acts)
        return graph, {"far": [acts]}

    return by_hand(build, items=1)[0]["Acts"]


def test_plain_data_comes_back_wherever_it_is_held():
    def before(block):
        block._recent, block.sums, block.spare = deque(maxlen=2), np.zeros(2), 1
        block.helper = Helper(count=0, sums=block.sums, lock=threading.Lock())
        block.strategy = Helper()

    def during(block):
        block._recent.extend("abc")
        block.sums += 2
        block.helper.count += 1
        block.strategy = Better(helper=block.helper, gain=2)
        block.fresh = {"mark": Mark(3, np.eye(2))}
        del block.spare

    block = brought_back(before, during)
    assert block._recent == deque("bc") and block._recent.maxlen == 2
    assert block.sums.tolist() == [2, 2] and block.helper.sums is block.sums
    assert block.helper.count == 1
    assert type(block.strategy) is Better and block.strategy.gain == 2
    assert block.strategy.helper is block.helper
    assert block.fresh["mark"].item == 3
    assert not hasattr(block, "spare")


def test_an_attribute_that_cannot_travel_never_keeps_its_stale_value():
    def before(block):
        block.models, block._rng = [], np.random.default_rng(1)

    def during(block):
        block.models.append(Helper())
        block._rng.random()

    with pytest.warns(RuntimeWarning, match="Acts.models changed in part 'far'") as caught:
        block = brought_back(before, during)
    assert len(caught) == 1
    with pytest.raises(OwclinkError, match="class Helper cannot travel"):
        len(block.models)
    with pytest.raises(OwclinkError, match=r"Acts\._rng changed in part 'far'"):
        block._rng.random()


def test_a_list_that_two_parts_fill_is_not_passed_off_as_whole():
    def build():
        graph, ramp, shared = Flowgraph(), Ramp(), []
        near, far = (Acts(id, lambda block: shared.append(block.name)) for _ in range(2))
        graph.connect(ramp, near)
        graph.connect(ramp, far)
        return graph, {"far": [far]}

    with pytest.warns(RuntimeWarning, match="shared with another part"):
        by_hand(build, items=1)


def test_a_result_larger_than_any_frame_comes_back():
    block = brought_back(id, lambda block: setattr(block, "big", np.arange(2_500_000.0)))
    assert np.array_equal(block.big, np.arange(2_500_000.0))


def test_what_has_not_changed_is_not_sent():
    block = Acts(np.ones(100_000), Helper(table=np.ones(100_000), count=0))
    snapshots = {"Acts": results.Snapshot(block)}
    block.during.count, block.alias = 1, block.before
    assert len(msgpack.packb(results.changes_since(snapshots))) < 100
