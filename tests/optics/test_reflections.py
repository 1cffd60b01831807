from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from owclink.errors import InputError
from owclink.optics import Leds, Photodiodes, Room, Scene
from owclink.optics.reflections.patches import Patches
from owclink.optics.reflections.radiosity import light

LIGHT_M_PER_S = 299_792_458
BARRY = Scene(Leds([0, 0, 3]), Photodiodes([0, 0, 0]), Room([5, 5, 3]))
RAYS = 100_000


def scatter(rng, axes, order=1):
    """Random directions with a density of cos^order about each axis."""
    cos = rng.random((len(axes), 1)) ** (1 / (order + 1))
    sideways = np.cross(axes, rng.standard_normal(axes.shape))
    return cos * axes + np.sqrt(1 - cos**2) * sideways / np.linalg.norm(sideways, axis=1)[:, None]


def bounce_about(rng, room, start, directions):
    """Yields the points, normals, surviving shares and path lengths of random rays."""
    half = np.array(room.size_m) / 2
    centre = half * [0, 0, 1]
    points, share, length = np.asarray(start) - centre, 1.0, 0.0
    for _ in range(room.bounces):
        to_planes = (np.sign(directions) * half - points) / directions
        step = to_planes.min(axis=1, keepdims=True)
        normals = -np.sign(directions) * (to_planes == step)
        points, length = points + step * directions, length + step[:, 0]
        share = share * np.array([room.walls, room.floor, room.ceiling])[normals[:, 2].astype(int)]
        yield points + centre, normals, share, length
        directions = scatter(rng, normals)


def look(points, normals, target, axis):
    """The cosines at the surface and at the target, and the distance between them."""
    paths = np.asarray(target) - points
    distance = np.linalg.norm(paths, axis=1)
    return (paths * normals).sum(axis=1) / distance, -(paths @ axis) / distance, distance


def direction(tilt_deg, up):
    polar, azimuth = np.radians(tilt_deg)
    return np.array(
        [*np.sin(polar) * np.array([np.cos(azimuth), np.sin(azimuth)]), up * np.cos(polar)]
    )


def trace_from_led(scene, position, turn=None, body=None):
    """Each ray's gain and delay, as (bounces, rays). Noisy for a photodiode near a surface."""
    rng = np.random.default_rng(1)
    leds, diode = scene.leds, scene.photodiodes
    normal = (np.eye(3) if turn is None else turn) @ direction(diode.tilts_deg[0], 1)
    beam = np.tile(direction(leds.tilts_deg[0], -1), (RAYS, 1))
    first = scatter(rng, beam, leds.lambertian_order)
    gains, delays = [], []
    for points, normals, share, length in bounce_about(rng, scene.room, leds.positions_m[0], first):
        cos_out, cos_in, distance = look(points, normals, position, normal)
        seen = cos_in >= np.cos(np.radians(diode.fov_deg))
        if body is not None:
            seen &= ~meets(position, points - position, body)
        gains.append(seen * share * cos_out / np.pi * cos_in * 1e-4 / distance**2)
        delays.append((length + distance) / LIGHT_M_PER_S)
    return np.array(gains), np.array(delays)


def meets(start, legs, body):
    """By the roots of the quadratic for the cylinder's side."""
    offset = np.subtract(start[:2], body[:2])
    a, b, c = (legs[:, :2] ** 2).sum(axis=1), legs[:, :2] @ offset, offset @ offset - body[2] ** 2
    root = np.sqrt(np.maximum(b**2 - a * c, 0))
    enters, leaves = np.clip([(-b - root) / a, (-b + root) / a], 0, 1)
    lowest = start[2] + np.minimum(enters * legs[:, 2], leaves * legs[:, 2])
    return (enters < leaves) & (lowest < body[3])


def assert_agrees(gains, rays, rtol):
    error = rays.std(axis=1) / np.sqrt(RAYS)
    assert (error < 0.025 * gains).all(), "the ray trace is too noisy to check anything"
    assert_array_equal(np.abs(gains - rays.mean(axis=1)) < 4 * error + rtol * gains, True)


def test_barry_1993_room_a():
    gains = BARRY.gain_by_bounce([-2, -1.5, 0]).ravel()
    assert gains[0] == pytest.approx(1.2318361626032216e-06, rel=1e-12, abs=0)
    assert_allclose(gains[1:4], [5.049e-07, 4.296e-07, 2.581e-07], rtol=0.01)
    assert_allclose(gains[1:].sum(), 1.733e-06, rtol=0.01)
    assert_allclose(BARRY.gain([-2, -1.5, 0]), gains.sum(), rtol=1e-12)


@pytest.mark.parametrize(
    ("room", "led", "position", "body"),
    [
        (Room([12, 2, 2.5], bounces=3), Leds([1, 0.3, 2.5]), [2, 0, 1], None),
        (
            Room([7.5, 5.5, 3.5], walls=0.5, ceiling=0.7, floor=0.1, bounces=3),
            Leds([-3, 2, 3], tilts_deg=[60, -40], half_power_deg=30),
            [1, -1, 0.8],
            None,
        ),
        (
            Room([2, 3, 6], floor=0.9, bounces=3),
            Leds([0, 1, 4], tilts_deg=[150, 0]),
            [0, 0, 2],
            None,
        ),
        (Room([5, 4, 3], bounces=3), Leds([1, 1, 3]), [0, 0.5, 1.2], [0.1, 0.2, 0.15, 1.75]),
        (Room([5, 4, 3], bounces=3), Leds([1, 1, 3]), [0, 0.5, 1.2], [0.2, 0.1, 0.6, 1.15]),
    ],
)
def test_other_rooms_agree_with_a_ray_trace(room, led, position, body):
    scene = Scene(led, Photodiodes([0, 0, 0], tilts_deg=[25, -70], fov_deg=75), room)
    turn = Rotation.from_euler("ZXY", [20, 30, -5], degrees=True).as_matrix()
    bodies = None if body is None else [body]
    rays, delays = trace_from_led(scene, position, turn, body)
    gains = scene.gain_by_bounce(position, turn, bodies).ravel()
    assert_agrees(gains[1:], rays, rtol=0.01)

    response = scene.impulse_response(position, turn, bodies)
    assert_allclose(response.gain, gains.sum(), rtol=1e-12)
    echo = response.taps.copy()
    direct_s = np.linalg.norm(led.positions_m - position) / LIGHT_M_PER_S
    echo[..., round(direct_s / response.step_s)] -= gains[0]
    echo = replace(response, taps=echo)
    mean = np.average(delays, weights=rays)
    spread = np.sqrt(np.average((delays - mean) ** 2, weights=rays))
    assert_allclose([echo.mean_delay_s.item(), echo.delay_spread_s.item()], [mean, spread], 0.025)
    at_30_mhz = np.average(np.exp(-2j * np.pi * 30e6 * delays), weights=rays)
    assert abs(echo.frequency_response(30e6) / echo.gain - at_30_mhz) < 0.02


@pytest.mark.parametrize(
    ("position", "tilt_deg", "rtol"),
    [
        ([2.499, 0.3, 1], [0, 0], 0.005),
        ([2.499, 0.3, 1], [90, 0], 0.005),
        ([1, 1, 0.001], [180, 0], 0.005),
        ([2.49, 2.49, 0.01], [0, 0], 0.015),
        ([2.4999, -1, 0.0001], [40, 10], 0.04),  # sees only the seam, far smaller than a patch
    ],
)
def test_photodiodes_by_a_surface_agree_with_a_ray_trace(position, tilt_deg, rtol):
    room = Room([5, 5, 3], bounces=3)
    scene = Scene(BARRY.leds, Photodiodes([0, 0, 0], tilts_deg=tilt_deg, fov_deg=90), room)
    rng = np.random.default_rng(2)
    first = scatter(rng, np.tile(direction(tilt_deg, 1), (RAYS, 1)))
    rays = []
    for points, normals, share, _ in bounce_about(rng, room, position, first):
        cos_in, cos_out, distance = look(points, normals, [0, 0, 3], [0, 0, -1])
        rays.append(1e-4 * share * cos_in * cos_out / np.pi / distance**2)
    assert_agrees(scene.gain_by_bounce(position).ravel()[1:], np.array(rays), rtol)


def test_form_factors_close_and_match_the_cube():
    assert_allclose(Patches(Room([7, 2, 3], patch_m=0.45)).form_factors().sum(axis=1), 1, 1e-10)
    cube = Patches(Room([1, 1, 1], patch_m=0.25))
    from_floor = cube.form_factors()[cube.of_face(4)].mean(axis=0)
    to_faces = np.bincount(cube.faces, from_floor)
    assert_allclose(to_faces, [0.200044] * 4 + [0, 0.199825], atol=1e-6)


@pytest.mark.parametrize(
    "leds",
    [
        Leds([0.3, 0, 3]),
        Leds([2.49, 1, 2.9], tilts_deg=[50, 10], half_power_deg=5),
        Leds([2.5, 2, 3], tilts_deg=[100, 200], half_power_deg=80),
    ],
)
def test_every_watt_sent_is_absorbed(leds):
    lit = light(leds, Room([5, 4, 3], walls=0.7, ceiling=0.9, floor=0.2, patch_m=0.5))
    leaving = lit.exitance.sum(axis=0)[:, 0] * lit.patches.areas
    assert (leaving * (1 / lit.patches.reflectivity - 1)).sum() == pytest.approx(1, abs=1e-3)


def test_a_white_room_settles_to_an_even_glow():
    white = Room([3, 4, 2.5], walls=1, ceiling=1, floor=1, bounces=40, patch_m=0.5)
    scene = Scene(Leds([1, 1, 2]), Photodiodes([0, 0, 0], fov_deg=30), white)
    last = scene.gain_by_bounce([[0, 0, 1], [1.5, -2, 0]])[-1]
    assert_allclose(last, 1e-4 * 0.25 / 59, rtol=1e-3)  # area × sin² fov / the room's surface
    with pytest.raises(InputError, match="not died away"):
        replace(scene, room=replace(white, bounces=None)).gain([0, 0, 1])


def test_rooms_that_reflect_nothing_leave_the_line_of_sight():
    direct = replace(BARRY, room=None).gain([1, 1, 1])
    for room in Room([5, 5, 3], bounces=0), Room([5, 5, 3], walls=0, ceiling=0, floor=0):
        scene = replace(BARRY, room=room)
        assert_array_equal(scene.gain([1, 1, 1]), direct)
        response = scene.impulse_response([1, 1, 1], step_s=1e-9)
        assert np.flatnonzero(response.taps).tolist() == [round(6**0.5 / LIGHT_M_PER_S / 1e-9)]


def test_links_and_poses_do_not_depend_on_their_company():
    rng = np.random.default_rng(4)
    room = Room([4, 4, 3], bounces=2, patch_m=0.5, rays=300)
    leds = Leds(rng.uniform([-2, -2, 2.5], [2, 2, 3], (6, 3)), half_power_deg=50)
    diodes = Photodiodes(rng.uniform(-0.1, 0.1, (3, 3)), tilts_deg=rng.uniform(0, 90, (3, 2)))
    scene = Scene(leds, diodes, room)
    poses = (
        rng.uniform([-2, -2, 0], [2, 2, 2], (37, 3)),
        Rotation.random(37, 5).as_matrix(),
        rng.uniform([-2, -2, 0.1, 1], [2, 2, 0.3, 2], (37, 3, 4)),
    )
    gains = scene.gain(*poses)
    assert_array_equal([scene.gain(*pose) for pose in zip(*poses, strict=True)], gains)
    assert_array_equal(scene.gain(*(part[5:18] for part in poses)), gains[5:18])
    alone = Scene(
        Leds(leds.positions_m[5], half_power_deg=50),
        Photodiodes(diodes.offsets_m[2], tilts_deg=diodes.tilts_deg[2]),
        room,
    )
    assert_allclose(alone.gain(*poses)[:, 0, 0], gains[:, 2, 5], rtol=1e-12)
    response = scene.impulse_response(*(part[0] for part in poses))
    assert_allclose(response.gain, gains[0], rtol=1e-12)


def test_a_photodiode_inside_a_body_is_dark():
    inside = ([1, 1, 1], None, [[1, 1, 0.2, 1.8]])
    assert not BARRY.gain(*inside).any()
    assert not BARRY.impulse_response(*inside).taps.any()


def test_illuminance():
    pair = Scene(Leds([[0, 0, 3], [2, 0, 3]]), BARRY.photodiodes)
    assert pair.illuminance_lx([0, 0, 1], [1000, 400]) == pytest.approx((250 + 400 / 16) / np.pi)
    points = np.random.default_rng(6).uniform(0, 2, (2, 4, 3))
    meter = replace(BARRY, photodiodes=Photodiodes([0, 0, 0], fov_deg=90))
    expected = 1000 * meter.gain(points.reshape(-1, 3)).reshape(2, 4) / 1e-4
    assert_allclose(BARRY.illuminance_lx(points, 1000), expected, rtol=1e-12)
