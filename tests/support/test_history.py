import numpy as np
import pytest

from owclink._support.history import History


@pytest.mark.parametrize("repeat_first", [False, True])
def test_a_window_is_a_slice_of_the_padded_stream_however_it_was_cut(repeat_first):
    random = np.random.default_rng(1)
    stream = np.asfortranarray(random.normal(size=(5000, 2)))
    padded = np.pad(stream, ((7, 0), (0, 0)), "edge" if repeat_first else "constant")
    history = History(7, repeat_first=repeat_first)
    for chunk in np.split(stream, np.sort(random.integers(1, 5000, 20))):
        start = history.end - 7
        history.append(chunk)
        assert (history.window(start, history.end) == padded[start + 7 : history.end + 7]).all()
        history.forget_before(history.end - 7)
    assert history.start > 3000
    history.repeat_last(3)
    assert (history.window(4999, 5003) == stream[-1]).all()
