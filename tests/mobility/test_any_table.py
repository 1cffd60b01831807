"""The keys that settle what a table leaves open, and the walks that are too absurd to take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from owclink.errors import InputError

XYZ = {"x": 2, "y": 3, "z": 4}
SAME_WALK = {
    "headings": ("tick,e,n,up\n0,0,1,1\n2,2,1,1", {"time": "tick", "x": "e", "y": "n", "z": "up"}),
    "numbers": ("1 1 0 0\n1 1 2 2", {"time": 4, "x": 3, "y": 2, "z": 1}),
    "units in headings": ("t,e_cm,N (mm),z\n0,0,1000,1\n2,200,1000,1", {"x": "e_cm", "y": "n"}),
    "swapped": ("t,x,y,z\n0,1,0,1\n2,1,2,1", {"x": "y", "y": "x"}),
    "one of two": ("t,x,y,z,x,y,z\n0,9,9,9,0,1,1\n2,9,9,9,2,1,1", {"x": 5, "y": 6, "z": 7}),
    "two clocks": (
        "7,5e8,0,1,1\n9,5e8,2,1,1",
        {"time": 1, "nanoseconds": 2, "x": 3, "y": 4, "z": 5},
    ),
    "no questions": ("t,x,y,z,heading\n0,0,1,1,5\n2,2,1,1,9", {"x": "x"}),
}
SETTLED = {name: (text, {"columns": columns}) for name, (text, columns) in SAME_WALK.items()} | {
    "units": ("t,x,y,z\n0,0,100,100\n2e6,200,100,100", {"time_unit": "µs", "length_unit": "cm"}),
    "overruled": (
        "t_s,x_m,y_m,z_m\n0,0,10,10\n2e3,20,10,10",
        {"time_unit": "ms", "length_unit": "dm"},
    ),
    "frames": ("frame,x,y,z\n10,0,1,1\n70,2,1,1", {"frame_rate_hz": 30}),
    "rows": ("x,y,z\n0,1,1\nNaN,NaN,NaN\n2,1,1", {"frame_rate_hz": 1}),
    "flat": ("t,x,z\n0,0,-1\n2,2,-1", {"up_axis": "y", "height_m": 1}),
    "people": (
        "0,0,1,1,ann\n0,5,5,1,bo\n2,2,1,1,ann",
        {"columns": {"time": 1, "body": 5} | XYZ, "tracked_body": "Ann"},
    ),
}


@pytest.mark.parametrize(("text", "options"), SETTLED.values(), ids=SETTLED)
def test_keys_settle_a_table(read, text, options):
    walk = read(text, **options)
    assert walk.duration_s == 2
    assert_allclose(walk.poses([0, 1]).position_m, [[0, 1, 1], [1, 1, 1]])


@pytest.mark.parametrize("up_axis", ["x", "y", "z", "-x", "-y", "-z"])
def test_an_up_axis_turns_the_whole_scene_and_mirrors_nothing(read, up_axis):
    up = np.eye(3)["xyz".index(up_axis[-1])] * (-1 if "-" in up_axis else 1)
    turn = Rotation.from_rotvec(0.7 * up)
    table = np.column_stack([range(4), [*np.eye(3), up], np.tile(turn.as_quat(), (4, 1))])
    text = "\n".join(" ".join(map(str, row)) for row in table)
    poses = read(text, up_axis=up_axis).poses(range(4))
    assert np.linalg.det(poses.position_m[:3]) == pytest.approx(1)
    assert_allclose(poses.position_m[3], [0, 0, 1])
    assert_allclose(poses.angles_deg[0], [np.degrees(0.7), 0, 0], atol=1e-9)


def test_rotations_under_any_names(read):
    columns = {"qw": "q0", "qx": "q1", "qy": "q2", "qz": "q3"}
    walk = read("t,x,y,q0,q1,q2,q3\n0,0,0,0.8,0,0,0.6\n1,0,0,0.8,0,0,0.6", columns=columns)
    assert walk.poses(0).angles_deg[0, 0] == pytest.approx(2 * np.degrees(np.arcsin(0.6)))
    walk = read("t,x,y,heading\n0,0,0,1\n1,0,0,1", columns={"yaw": "heading"}, angle_unit="rad")
    assert walk.poses(0).angles_deg[0, 0] == pytest.approx(np.degrees(1))


def test_a_repeated_time_with_nearly_the_same_pose(read):
    steps = [(0, 0), (0.01, 0.010), (0.01, 0.011), (0.02, 0.02)]
    walk = read("".join(f"{1.7e9 + t:.4f} {x} 0 1.2 0 0 0 1\n" for t, x in steps))
    assert walk.duration_s == 0.02
    assert_allclose(walk.poses([0.005, 0.01, 0.015]).position_m[:, 0], [0.005, 0.01, 0.015])
    assert "1 repeated time merged" in walk.read_as


def test_the_line_tells_what_was_stated_set_and_assumed(read):
    walk = read("time,x_cm,y_cm\n0,0,0\n500,10,0\n1000,20,0", time_unit="ms")
    assert walk.read_as == (
        "walk.csv as a table: time from column 'time' in ms (as set); x, y from columns 'x_cm', "
        "'y_cm' in cm; z up (assumed); no rotations; 3 poses in 1 s, typically 2 a second; "
        "1.44 m high"
    )


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (
            "t,x,y\n120000000000,0,0\n122000000000,1,1",
            "23.1 days; set time_unit",
            {"time_unit": "ns"},
        ),
        ("t_s,x,y\n0,0,0\n3.2e7,1,1", "370.4 days; set time_unit", {"time_unit": "s"}),
        ("t,x,y\n0,0,0\n1000,1,0\n2000,2,0", "2,000 s for 2 m; set time_unit", {"time_unit": "ms"}),
        (
            "t,x,y\n0,500,0\n1,501,0",
            "501 m away; set length_unit or origin_m",
            {"origin_m": "start"},
        ),
        ("t,x,y,z\n0,0,0,120\n9,5,0,120", "120 m from the floor", {"length_unit": "cm"}),
        ("t,x,y\n0,0,0\n1,100,0", "100 m/s; set length_unit", {"length_unit": "cm"}),
        ("t,x,y,z\n0,0,1.2,-2\n4,1,1.3,2", "set up_axis", {"up_axis": "y"}),
        ("frame,x,y\n0,0,0\n1,1,0", "counts frames; set frame_rate_hz", {"frame_rate_hz": 1}),
        ("x,y\n0,0\n1,1", "time in columns, or set frame_rate_hz", {"frame_rate_hz": 1}),
        ("0 1 2 3 4 5 6 7\n1 1 2 3 4 5 6 7", "no known format", {"columns": {"time": 1} | XYZ}),
    ],
)
def test_an_absurd_or_unbacked_guess_names_the_key_that_settles_it(read, text, message, options):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options).duration_s > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"x": "east"}}, "columns.x is 'east', which .* lacks; its columns are 't'"),
        ({"columns": {"x": 0}}, "counts from 1"),
        ({"columns": {"x": "a"}}, "fits the columns 4, 5"),
        ({"columns": {"tme": 1}}, "did you mean 'time'"),
        ({"columns": ["t", "x"]}, "as in"),
        ({"time_unit": "mm"}, "time_unit cannot be 'mm'; choose from: s, ms"),
        ({"time_unit": "s", "frame_rate_hz": 1}, "not both"),
        ({"frame_rate_hz": 1}, "line 3: .*not a frame's number"),
        ({"up_axis": "w"}, "up_axis cannot be"),
        ({"tracked_body": "ann"}, "names none"),
    ],
)
def test_keys_that_do_not_fit(read, options, message):
    with pytest.raises(InputError, match=message):
        read("t,x,y,a,a\n0,0,0,1,1\n0.5,1,1,1,1", **options)
