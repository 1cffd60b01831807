"""Captures as instruments and other programs really save them."""

import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from owclink import Flowgraph, run_block
from owclink.blocks import ArraySource, ReplaySource, SigmfSink
from owclink.errors import InputError

VOLTS = np.random.default_rng(1).integers(-99, 99, (200, 2)) / 100
TIMES_S = np.arange(200) * 2.5e-8


@pytest.fixture
def opened(tmp_path):
    def opened(text, **options):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return ReplaySource(tmp_path / "a.csv", **options)

    return opened


def rows(layout, times_s=TIMES_S):
    samples = zip(times_s, np.resize(VOLTS, (len(times_s), 2)), strict=True)
    return "".join(layout.format(t=t, us=t * 1e6, a=a, b=b) + "\n" for t, (a, b) in samples)


def blank(first, count, cells=",,"):
    return "".join(f"{n * 2.5e-8:+.6E}{cells}\n" for n in range(first, first + count))


KEYSIGHT, PLAIN, BARE = "x-axis,1,2\nsecond,Volt,Volt\n", rows("{t:.6e},{a},{b}"), rows("{a},{b}")
EXPORTS = {
    "peak detect": "TIME,CH1,CH1 Peak Detect,CH2,CH2 Peak Detect\n" + rows("{t:.6e},{a},9,{b},-9"),
    "tInc": "CH1V,CH2V,t0 =-1.0e-07, tInc = 2.500000e-08,\n" + rows("{a:+e},{b:+e},,"),
    "tInc and times": "Time(s),CH1(V),CH2(V),t0 = 0s, tInc = 2.5e-08s,\n" + rows("{t:e},{a},{b},,"),
    "blank first": KEYSIGHT + blank(-2, 2) + PLAIN,
    "blank for long": KEYSIGHT + blank(-1500, 1500) + PLAIN + blank(200, 100),
    "one ends early": KEYSIGHT + blank(-1, 1, ",,1") + PLAIN + blank(200, 100, ",1,"),
    "rate": "Sample Rate,40000000\nCH1,CH2\n" + BARE,
    "rate in a comment": "#Sample rate: 4e+07Hz\nCH1,CH2\n" + BARE,
    "rate with a unit": "Sampling Rate,40,MSa/s\nCH1,CH2\n" + BARE,
    "unit in the name": "Sample rate (GHz);0,04\nCH1;CH2\n" + BARE.replace(",", ";"),
    "interval first": "Sample Rate,1e9\nTime Interval :,25.00nS\nCH1,CH2\n" + BARE,
    "interval of a channel": "Sample Interval,CH1:0.000000025\nCH1,CH2\n" + BARE,
    "times before the rate": "Sample Rate,1e9\nTIME,CH1,CH2\n" + PLAIN,
    "rounded": "Time(s),CH1(V),CH2(V)\n" + rows("{t:.4E},{a},{b}", TIMES_S - 2e-3),
    "rounded, no header": rows("{t:.7f},{a},{b}"),
    "rounded across a decade": "Time,CH1,CH2\n" + rows("{t:.5g},{a},{b}", TIMES_S + 0.998e-3),
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_exports(opened, text):
    source = opened(text)
    assert source.rate_hz == 4e7
    assert_array_equal(run_block(source).data, VOLTS)


@pytest.mark.parametrize("seed", range(12))
def test_the_rate_of_rounded_times_is_as_close_as_their_digits_allow(opened, seed):
    random = np.random.default_rng(seed)
    step_s = random.uniform(1e-8, 1.9e-7)
    times_s = random.uniform(-9e-3, -2e-3) + step_s * np.arange(1000)
    rate_hz = opened("Time,CH1\n" + rows("{t:.4e},{a}", times_s)).rate_hz
    assert abs(1 / rate_hz - step_s) * 999 <= 2e-7  # the last digit, at each end


@pytest.mark.parametrize("layout", ["{t:.7f},{a}", "{t:.6e},{a}"])
def test_lost_rows_are_not_taken_for_rounding(opened, layout):
    for step_s, lost in (1e-7, [100]), (2.5e-8, range(90, 110)):
        with pytest.raises(InputError, match=r"the time moves by .* give rate_hz"):
            opened("Time,CH1\n" + rows(layout, np.delete(np.arange(200) * step_s, lost)))


def test_columns_and_units_can_be_given(opened):
    text = "b,tick,noise,a\n" + rows("{b},{us:.3f},7,{a}")
    source = opened(text, columns=["a", 1], time_column="tick", time_unit="us")
    assert_array_equal(run_block(source).data, VOLTS)
    assert source.read_as == (
        "a.csv as a table of samples: samples from columns 'a', 'b' in no stated unit; column "
        "'noise' left out; time from column 'tick' in us (as set); 200 samples of 2 lanes; "
        "40000000 samples a second",
    )
    assert opened(EXPORTS["peak detect"], columns="CH1 Peak Detect").lanes == 1
    assert "a second, replayed at 20000000 (as set)" in opened(PLAIN, rate_hz=2e7).read_as[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x_axis,channel_2\n" + rows("{t:.3e},({a}+0j)"), {}, "'channel_2' holds"),
        ("t,a,b\n" + rows("{t:.6e},{a}-1i,{b}"), {}, "'a' holds"),
        ("Time (s)\n" + rows("{t:.6e}"), {}, "no samples"),
        (KEYSIGHT + PLAIN + blank(200, 1) + blank(201, 1, ",1,1"), {}, "line 203: .*missing"),
        (KEYSIGHT + PLAIN, {"columns": ["CH3"]}, "lacks; its columns are 'x-axis'"),
        (BARE, {"time_unit": "us"}, "give time_column"),
    ],
    ids=range(6),
)
def test_doubtful_exports_are_refused(opened, text, options, message):
    with pytest.raises(InputError, match=message):
        opened(text, **options)


def recorded(path, rate_hz=4e7):
    graph = Flowgraph()
    graph.connect(ArraySource(VOLTS, rate_hz=rate_hz), SigmfSink(path))
    graph.run()
    return path.with_suffix(".sigmf-meta")


@pytest.mark.parametrize("kind", ["gz", "xz", "zip"])
def test_compressed_archives(tmp_path, kind):
    meta, archive = recorded(tmp_path / "a"), tmp_path / f"b.sigmf.{kind}"
    files = [meta.with_suffix(".sigmf-data"), meta]
    with (
        zipfile.ZipFile(archive, "w", 8)
        if kind == "zip"
        else tarfile.open(archive, f"w:{kind}") as out
    ):
        for file in files:
            for name in f"b/{file.name}", f"__MACOSX/b/._{file.name}":
                (out.write if kind == "zip" else out.add)(file, name)
    source = ReplaySource(archive)
    assert source.rate_hz == 4e7
    assert_array_equal(run_block(source, chunk=37).data, VOLTS)
    archive.write_bytes(archive.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged, unfinished"):
        ReplaySource(archive)


def test_an_archive_of_something_else(tmp_path):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as out:
        out.addfile(tarfile.TarInfo("scope.csv"), io.BytesIO())
    with pytest.raises(InputError, match="not an archive of one SigMF recording"):
        ReplaySource(tmp_path / "a.tar.gz")


def test_an_unknown_extension_must_be_optional(tmp_path):
    meta = recorded(tmp_path / "a")
    content = json.loads(meta.read_text())
    content["global"]["core:extensions"].append(
        {"name": "packed", "version": "1", "optional": True}
    )
    meta.write_text(json.dumps(content))
    assert ReplaySource(meta).items == 200
    content["global"]["core:extensions"][1]["optional"] = False
    meta.write_text(json.dumps(content))
    with pytest.raises(InputError, match="needs the extension 'packed'"):
        ReplaySource(meta)


def test_a_rate_that_the_schema_forbids_is_kept_in_our_own_field(tmp_path):
    meta = recorded(tmp_path / "a", rate_hz=0.25)
    sigmf.fromfile(meta).validate()
    assert "core:sample_rate" not in json.loads(meta.read_text())["global"]
    assert ReplaySource(meta).rate_hz == 0.25
