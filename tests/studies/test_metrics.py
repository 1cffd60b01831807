"""The maps of power, SNR and delay spread, against formulas and integrals written out here."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from owclink import blocks, optics, studies
from owclink.cli import main
from owclink.errors import InputError
from owclink.flowgraphs import build_link
from owclink.scenario import load_scenario
from owclink.studies.metrics import METRICS

CLASSIC = load_scenario("classic")
DIRECT = CLASSIC.changed({"room.bounces": 0})
LEDS = np.array([[x, y, 2.5] for x in (-1.25, 1.25) for y in (-1.25, 1.25)])
ORDER = -1 / np.log2(np.cos(np.radians(70)))
WATTS, AREA_M2, M_PER_NS = 72, 1e-4 * 1.5**2 / 0.75, 0.299792458


def mapped(scenario, metric, step_m=1.0):
    result = studies.floor_map(scenario, metric, step_m=step_m, workers=1)
    return result.grid.points_m, result.values.ravel()


def caught(sources, normals, order, point):
    """The share of each Lambertian source's light that the photodiode gets, and how far it is."""
    rays = point - sources
    far = np.linalg.norm(rays, axis=-1)
    leaving, arriving = ((rays * normals).sum(axis=-1) / far).clip(0), -rays[..., 2] / far
    gain = (order + 1) / (2 * np.pi * far**2) * leaving**order * AREA_M2 * arriving
    return gain * (arriving >= 0.5), far


def power_and_spread(point, watts=(), lengths_m=()):
    """In dBm and ns, of the direct light and these further paths."""
    gain, far = caught(LEDS, [0, 0, -1], ORDER, point)
    watts, lengths_m = np.append(WATTS * gain, watts), np.append(far, lengths_m)
    variance = np.cov(lengths_m, aweights=watts, bias=True)
    return 10 * np.log10(1e3 * watts.sum()), np.sqrt(variance) / M_PER_NS


def test_the_line_of_sight_has_its_closed_forms():
    points, power_dbm = mapped(DIRECT, "power", 0.45)
    expected_dbm, expected_ns = np.transpose([power_and_spread(point) for point in points])
    np.testing.assert_allclose(power_dbm, expected_dbm, atol=1e-9)
    np.testing.assert_allclose(mapped(DIRECT, "delay-spread", 0.45)[1], expected_ns, atol=1e-6)
    current_a = 0.53e-3 * 10 ** (expected_dbm / 10)
    noise_a2 = 2 * 1.602e-19 * 100e6 * current_a + 9.18e-14 + 4.15e-14
    snr_db = 10 * np.log10(current_a**2 / noise_a2)
    np.testing.assert_allclose(mapped(DIRECT, "snr", 0.45)[1], snr_db, atol=0.005)


def test_one_reflection_agrees_with_an_integral_over_the_walls():
    step = 0.025
    along, up = np.meshgrid(np.arange(-2.5, 2.5, step), np.arange(0.85, 2.5, step))
    wall = np.stack([np.full(up.size, 2.5), along.ravel() + step / 2, up.ravel() + step / 2], 1)
    turns = [np.linalg.matrix_power([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], n) for n in range(4)]
    tiles = np.concatenate([wall @ turn for turn in turns])
    normals = np.repeat([-turn[0] for turn in turns], len(wall), axis=0)
    rays = tiles - LEDS[:, None]
    out_m = np.linalg.norm(rays, axis=2)
    beam = (ORDER + 1) / (2 * np.pi * out_m**2) * (-rays[..., 2] / out_m) ** ORDER
    glow_w = 0.8 * WATTS * beam * -(rays * normals).sum(axis=2) / out_m * step**2

    points, power_dbm = mapped(CLASSIC, "power")
    expected = []
    for point in points:
        gain, back_m = caught(tiles, normals, 1, point)
        expected.append(power_and_spread(point, glow_w * gain, out_m + back_m))
    expected_dbm, expected_ns = np.transpose(expected)
    assert (power_dbm - mapped(DIRECT, "power")[1]).max() > 0.8  # so the walls matter here
    np.testing.assert_allclose(power_dbm, expected_dbm, atol=0.02)
    # From the middle, only the top 0.2 m of the lit band of wall is in view, which is less than a
    # patch. That error must fall with the patches' size, by up to its square.
    coarse, fine = (
        mapped(CLASSIC.changed({"room.patch_m": patch_m}), "delay-spread")[1] / expected_ns - 1
        for patch_m in (None, 0.125)
    )
    assert np.abs(np.delete(coarse, 12)).max() < 0.03
    assert abs(fine[12]) < abs(coarse[12]) / 3 < 0.07


@pytest.mark.slow
def test_all_reflections_agree_with_photons_traced_from_the_leds():
    room = CLASSIC.changed({"room.bounces": "none"})
    points, power_dbm = mapped(room, "power")
    chosen = [0, 2, 6, 12]
    random, photons = np.random.default_rng(3), 200_000

    def scattered(normals, order):
        cosine = random.random(photons) ** (1 / (order + 1))
        across = np.cross(normals, random.normal(size=(photons, 3)))
        across *= (np.sqrt(1 - cosine**2) / np.linalg.norm(across, axis=1))[:, None]
        return normals * cosine[:, None] + across

    at, normals = LEDS.repeat(photons // 4, axis=0), np.tile([0.0, 0, -1], (photons, 1))
    watts, length_m, paths = np.full(photons, 4 * WATTS / photons), 0, {k: [] for k in chosen}
    for bounce in range(25):
        heading = scattered(normals, 1 if bounce else ORDER)
        reach = (np.where(heading > 0, [2.5, 2.5, 3], [-2.5, -2.5, 0]) - at) / heading
        leg = reach.min(axis=1)
        normals = -np.sign(heading) * (reach == leg[:, None])
        at, length_m = at + leg[:, None] * heading, length_m + leg
        watts = watts * np.where(normals[:, 2] > 0, 0.3, 0.8)
        for k in chosen:
            gain, back_m = caught(at, normals, 1, points[k])
            paths[k].append(np.array([watts * gain, length_m + back_m])[:, gain > 0])
    expected = np.array([power_and_spread(points[k], *np.hstack(paths[k])) for k in chosen])
    np.testing.assert_allclose(power_dbm[chosen], expected[:, 0], atol=0.05)
    np.testing.assert_allclose(mapped(room, "delay-spread")[1][chosen], expected[:, 1], rtol=0.03)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"modulation.scheme": "sm", "modulation.order": 2, "noise.ebn0_db": "none"},
        {"receiver.csi": "pilots", "modulation.leds": [1, 2], "modulation.off_a": 0.2},
    ],
)
def test_power_and_snr_are_those_that_a_run_measures(settings):
    """With a bent LED, tilted photodiodes, LEDs that send alike, and LEDs that are unused."""
    scenario = load_scenario(
        "paper", {"leds.curve": "cree_xm_l", "user.position_m": [0.5, 0, 1.44]}
    )
    link = build_link(scenario := scenario.changed(settings))
    for stage in (stages := ("channel", "photodiode", "noise")):
        link.tap(stage, blocks.ArraySink().named(stage))
    link.graph.run(seconds=0.002, quiet=True)
    payload = slice(frame.overhead, None) if (frame := scenario.frame_layout) else slice(None)
    light, clean, noisy = (link.graph.blocks[stage].data[payload] for stage in stages)
    power_dbm, snr_db = (
        studies.floor_map(scenario, metric, step_m=0.5, step_deg=360, workers=1).values[1, 0]
        for metric in ("power", "snr")
    )
    # Four deviations of a mean and of a ratio of variances, over 19,000 symbols.
    assert power_dbm == pytest.approx(10 * np.log10(1e3 * light.mean()), abs=0.04)
    ratios = clean.var(axis=0) / (noisy - clean).var(axis=0)
    assert snr_db == pytest.approx(10 * np.log10(ratios.mean()), abs=0.2)


def test_dark_points_are_counted_and_drawn():
    narrow = DIRECT.changed({"photodiodes.fov_deg": 25})
    for metric in ("power", "delay-spread", "snr"):
        result = studies.floor_map(narrow, metric, step_m=0.25, workers=1)
        apart_m = np.linalg.norm((result.grid.points_m[:, None] - LEDS)[..., :2], axis=2)
        dark = apart_m.min(axis=1) > 1.65 * np.tan(np.radians(25))
        assert result.statistics["dark_points"] == dark.sum() > 0
        assert bool(result.notes) == (metric == "delay-spread")
    figure = result.plot()
    assert [text.get_text() for text in figure.legends[0].texts] == ["LED", "Dark"]
    assert figure.axes[0].texts  # the contours' labels


def test_a_map_of_the_cell_goes_on_plain_axes_too(paper):
    axes = Figure().subplots()
    studies.floor_map(paper, "power", step_m=0.25, step_deg=30, workers=1).plot(ax=axes)
    assert axes.get_xlim() == pytest.approx((-1, 1), abs=1e-3) and axes.get_xlabel() == "x (m)"


def test_a_custom_block_that_the_map_cannot_see_is_refused():
    doubled = DIRECT.changed({"custom.more": {"block": "Gain", "after": "photodiode", "gain": 2}})
    np.testing.assert_array_equal(mapped(doubled, "power")[1], mapped(DIRECT, "power")[1])
    with pytest.raises(InputError, match="cannot account for the custom block more"):
        mapped(doubled, "snr")


def test_the_command_offers_every_metric():
    [option] = [option for option in main.commands["map"].params if option.name == "metric"]
    assert list(option.type.choices) == list(METRICS)


def test_the_responses_of_a_channel_are_saved_and_read_back(paper, tmp_path):
    taps = np.zeros((2, 3, 11))
    taps[..., 0], taps[..., 10] = 3e-6, 1e-6 * np.arange(6).reshape(2, 3)
    columns = {"time_s": 1e-9 * np.arange(11)}
    columns |= {f"pd{r}_led{t}": taps[r, t] for r, t in np.ndindex(2, 3)}
    studies.output.write_csv(tmp_path / "echo.csv", columns)
    result = studies.channel(paper.changed({"channel.impulse_response": tmp_path / "echo.csv"}))
    result._write(tmp_path)
    np.testing.assert_allclose(optics.read_impulse_response(tmp_path / "impulse.csv").taps, taps)
    mhz, drawn_db = result.plot(photodiode=0).axes[1].lines[1].get_data()
    two_paths = np.abs(3 + np.exp(-2j * np.pi * mhz * 1e6 * 10e-9)) / 4
    np.testing.assert_allclose(drawn_db, 20 * np.log10(two_paths), atol=1e-6)
