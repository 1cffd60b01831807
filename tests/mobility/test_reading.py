import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from owclink.errors import InputError
from owclink.mobility import Handheld, read_trajectory

SAMPLES = Path(__file__).parents[3] / "shared" / "samples" / "trajectories"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="third parties' files are absent")


def timed(*times, heading="time"):
    rows = zip(times, ["0,0,170", "1,0.5,-170", "1,2,-90"], strict=True)
    return f"{heading},x_m,y_m,yaw_deg\n" + "".join(f"{time},{rest}\n" for time, rest in rows)


CLEAN = timed(0, 0.5, 2, heading="time_s")
SAME_WALK = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "spreadsheet": (
        "Walk 3;;;\r\n;;;\r\nYaw (°);Y [cm];X [mm];TIME (ms)\r\n"
        "170;0;0;0\r\n;;;\r\n190,0;50;1000;500\r\n270;200;1000;2000\r\n"
    ).encode("utf-16"),
    "radians": f"t,posX,posY,yaw_rad\n0,0,0,{np.radians(170)}\n0.5,1,0.5,{np.radians(190)}\n"
    f"2,1,2,{-np.pi / 2}",
    "other columns": "t,x,y,yaw,yaw_rate,mag_z,z_error,room\n"
    "0,0,0,170,1,1,1,a\n0.5,1,0.5,-170,1,1,,b\n2,1,2,-90,1,1,1,c",
    "repeated rows": CLEAN.replace("\n0.5,", "\n0,0,0,170\n0.5,") + "2,1,2,-90",
    "late start": timed(100, 100.5, 102),
    "epoch": timed(1714555800.1, 1714555800.6, 1714555802.1),
    "epoch ms": timed(1714555800100, 1714555800600, 1714555802100),
    "epoch ns": timed(1714555800100000000, 1714555800600000000, 1714555802100000000),
    "iso": timed("2024-05-01T23:59:59Z", "2024-05-01T23:59:59.5Z", "2024-05-02T02:00:01+02:00"),
    "iso, blank": timed("2024-05-01 09:00:00", "2024-05-01 09:00:00.5", "2024-05-01 09:00:02"),
    "clock": timed("9:59:59", "9:59:59.5", "10:00:01"),
    "stopwatch": timed("00:59.0", "00:59.5", "01:01.0"),
    "noon": timed("5/1/2024 11:59:59 AM", "5/1/2024 11:59:59.5 AM", "5/1/2024 12:00:01 PM"),
    "month names": timed("30-Apr-2024 23:59:59", "30-Apr-2024 23:59:59.5", "1 May 2024 0:00:01"),
    "serial days": timed(*(45413.25 + s / 86400 for s in (0, 0.5, 2)), heading="time_days"),
    "midnight": timed("30.04.2024 23:59:59", "30.04.2024 23:59:59.5", "01.05.2024 00:00:01"),
}


@pytest.mark.parametrize("content", SAME_WALK.values(), ids=SAME_WALK)
def test_ways_of_saving_one_walk(read, content):
    walk = read(content)
    poses = walk.poses([0.125, 1.25, 7])
    assert walk.duration_s == 2
    assert poses.position_m.tolist() == [[0.25, 0.125, 1.44], [1, 1.25, 1.44], [1, 2, 1.44]]
    np.testing.assert_allclose(poses.angles_deg, [[175, 0, 0], [-130, 0, 0], [-90, 0, 0]], 0, 1e-9)
    np.testing.assert_allclose(poses.heading_deg, [-95, -40, 0], atol=1e-9)


@pytest.mark.parametrize("layout", ["tum", "scalar first", "euler"])
def test_rotations_are_interpolated_as_scipy_does(read, layout):
    random = np.random.default_rng(1)
    knots_s = np.append(0, np.cumsum(random.uniform(0.01, 1, 49)))
    rotations = Rotation.from_quat(random.normal(size=(50, 4)))
    header, values = {
        "tum": ("", rotations.as_quat()),
        "scalar first": ("t x y z qw qx qy qz\n", np.roll(rotations.as_quat(), 1, axis=1)),
        "euler": ("t x y z yaw pitch roll\n", rotations.as_euler("ZXY", degrees=True)),
    }[layout]
    rows = np.column_stack([knots_s, np.ones((50, 3)), values]).tolist()
    walk = read(header + "\n".join(" ".join(map(repr, row)) for row in rows))
    times_s = np.append(knots_s, random.uniform(0, knots_s[-1], 500))
    expected = Slerp(knots_s, rotations)(times_s).as_matrix()
    np.testing.assert_allclose(walk.poses(times_s).rotation, expected, atol=1e-12)


def test_the_heading_is_steady_as_a_device_tips_past_upright(read):
    walk = read("t,x,y,yaw,pitch\n0,0,0,20,60\n1,0,0,20,120")
    np.testing.assert_allclose(walk.poses(np.linspace(0, 1, 11)).heading_deg, 110)


def test_without_rotations_the_user_faces_the_way_of_travel_despite_jitter(read):
    times_s = np.arange(0, 6, 0.01)
    x, y = np.random.default_rng(1).normal(0, 0.002, (2, 600))
    rows = np.column_stack([times_s, x - np.minimum(times_s, 3), y]).tolist()
    walk = read("t,x,y\n" + "\n".join(",".join(map(repr, row)) for row in rows))
    assert (walk.poses(times_s).rotation == np.eye(3)).all()
    assert np.abs(walk.poses(times_s).heading_deg).min() > 165
    assert np.abs(Handheld(walk, seed=1).poses(times_s).heading_deg).min() > 165


def test_options(read):
    text = "t,x,y,heading\n0,10,20,5\n1,12,26,5"

    def start(**options):
        return read(text, use_rotations=False, **options).poses(0).position_m[0].tolist()

    assert start(height_m=1) == [10, 20, 1]
    assert start(origin_m="start") == [0, 0, 1.44]
    assert start(origin_m="centre", room_size_m=[2, 6, 3]) == [-1, -3, 1.44]
    assert start(origin_m=[9, 18]) == [1, 2, 1.44]
    assert start(origin_m=[9, 18, -1], height_m=0.5) == [1, 2, 1.5]


def test_bonnmotion(read):
    text = "0 0 0 4 2 0\n\n10 1 1 12 1 3 15 1 3\n"
    walk = read(gzip.compress(text.encode()), "a.movements.gz", node=1)
    assert walk.duration_s == 5
    assert walk.poses([1, 4]).position_m.tolist() == [[1, 2, 1.44], [1, 3, 1.44]]
    in_3d = read("#3D\n0 0 0 1 2 2 0 2 4 2 0 2\n", format="bonnmotion")
    assert in_3d.poses(1).position_m.tolist() == [[1, 0, 1.5]]


BONN = {"format": "bonnmotion"}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Title\n\n" + timed(0, 2, 1.5), {}, "line 6: time runs backwards, by 0.5 s"),
        (timed(0, 1, 1), {}, "line 4: the time is repeated"),
        (timed(0, "", 1), {}, "line 3: .* missing"),
        (CLEAN.replace("1,0.5", "1,"), {}, "line 3: the value of column 'y_m' is missing"),
        (CLEAN, {"room_size_m": [3, 3, 3]}, "line 4: the path leaves the room: y reaches 2 m"),
        (CLEAN, {"node": 1}, "BonnMotion"),
        (CLEAN, {"format": "tumm"}, "did you mean 'tum'"),
        (CLEAN, {"origin_m": "center"}, "did you mean 'centre'"),
        (CLEAN, {"origin_m": [1]}, "origin_m is"),
        ("t,x,y\n0,0,0", {}, "two times or more"),
        ("t,x,y\n0,0,0\n1,1e99,0", {}, "line 3: a coordinate is past"),
        ("t,lat,lon\n0,55,3\n1,55,3", {}, "no column 'x_m'"),
        ("0,0,0\n1,1,1", {}, "no header"),
        ("0 0 0\n1 1 1", {"format": "tum"}, "line 1: a TUM row"),
        ("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 0", {}, "line 2: .*length 0, not 1"),
        ("t,x,y,qx,qy,qz\n0,0,0,0,0,0\n1,0,0,0,0,0", {}, "no column 'qw'"),
        ("t,x,y,q0,q1,q2,q3\n0,0,0,1,0,0,0\n1,0,0,1,0,0,0", {}, "'q0' does not show the order"),
        ("t,x,y,yaw\n0,0,0,0.1\n1,0,0,3.1", {}, "angle_unit"),
        ("t,x,y,azimuth\n0,0,0,10\n1,0,0,30", {}, "clockwise"),
        ("t,x,y,pich_deg\n0,0,0,10\n1,0,0,30", {}, "'pich_deg' the device's pitch"),
        ("t,x,y,z_cubits\n0,0,0,1\n1,0,0,1", {}, "'z_cubits' the device's z"),
        (timed("2024-05-01T09:00:00Z", "2024-05-01T09:00:01", 3), {}, "line 3: .*time zone"),
        (timed("2024-05-01T09:00:00", "2024-13-01T09:00:01", 3), {}, "line 3: .*ISO 8601"),
        (timed("1/2/2024 23:59:59", "2/2/2024 0:00:01", 3), {}, "line 3: .*day or month"),
        (timed(45413.25, 45413.25001, 45413.25002), {}, "line 2: .*time_unit to s or days"),
        (timed("12:30", "12:31", "12:32"), {}, "line 2: .*hours, minutes and seconds"),
        ("0 0 0 1 1 1\n", BONN | {"node": 1}, "has 1 nodes.*no node 1"),
        ("#\n0 0 0 1 1\n", BONN, "line 2: 5 values"),
        ("0 0 0 1 x 1\n", BONN, "line 1: 'x' is not"),
        ("0 0 0 2 1 1 1 2 2\n", BONN, "line 1: time runs backwards"),
    ],
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@needs_samples
def test_a_real_tum_file():
    file = SAMPLES / "freiburg1_xyz-groundtruth.txt"
    rows = np.loadtxt(file)
    poses = read_trajectory(file, room_size_m=[5, 5, 3]).poses(rows[:, 0] - rows[0, 0])
    np.testing.assert_allclose(poses.position_m, rows[:, 1:4], atol=1e-6)
    expected = Rotation.from_quat(rows[:, 4:]).as_matrix()
    np.testing.assert_allclose(poses.rotation, expected, atol=1e-6)


@needs_samples
def test_a_real_bonnmotion_file():
    file = SAMPLES / "rwp_10.movements.gz"
    for node, line in enumerate(gzip.decompress(file.read_bytes()).splitlines()):
        rows = np.array(line.split(), float).reshape(-1, 3)
        poses = read_trajectory(file, node=node).poses(rows[:, 0])
        np.testing.assert_allclose(poses.position_m[:, :2], rows[:, 1:])
    with pytest.raises(InputError, match="line 3: the path leaves the room"):
        read_trajectory(file, node=2, room_size_m=[5, 5, 3])
