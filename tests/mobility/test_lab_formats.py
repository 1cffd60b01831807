"""One random walk, written as each of a lab's tools writes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from owclink.errors import InputError

RANDOM = np.random.default_rng(1)
TIMES_S = np.arange(8) / 100
POINTS_M = np.array([0.5, 0.25, 1.2]) + RANDOM.normal(0, 0.01, (8, 3)).cumsum(axis=0)
TURNS = Rotation.from_quat(RANDOM.normal(size=(8, 4)))
TO_Y_UP = Rotation.from_euler("x", -90, degrees=True)
Y_UP_POINTS_M, Y_UP_TURNS = TO_Y_UP.apply(POINTS_M), TO_Y_UP * TURNS * TO_Y_UP.inv()


def rows(*columns, lost=()):
    """The cells after the first two are blank in the ``lost`` rows."""
    lines = []
    for row, parts in enumerate(zip(*columns, strict=True)):
        cells = [str(cell) for part in parts for cell in np.atleast_1d(part).tolist()]
        lines.append(",".join(cells[:2] + [""] * (len(cells) - 2) if row in lost else cells))
    return "\n".join(lines) + "\n"


def check(walk, points_m=POINTS_M, turns=TURNS):
    poses = walk.poses(TIMES_S)
    assert walk.duration_s == pytest.approx(0.07, abs=1e-9)
    assert_allclose(poses.position_m, points_m, atol=1e-9)
    expected = np.tile(np.eye(3), (8, 1, 1)) if turns is None else turns.as_matrix()
    assert_allclose(poses.rotation, expected, atol=1e-9)


def motive(bodies, rotation="Quaternion", unit="Meters", space="Global", labels=True, lost=()):
    """``bodies`` are a type, a name, the axes of the rotation, and the values."""
    head = [[], [], [], [], []]
    for kind, name, axes, values in bodies:
        extra = values.shape[1] - len(axes) - 3
        head[0] += [kind] * values.shape[1]
        head[1] += [name] * values.shape[1]
        head[2] += ['"1A"'] * values.shape[1]
        head[3] += ["Rotation"] * len(axes) + ["Position"] * 3 + ["Mean Marker Error"] * extra
        head[4] += [*axes, *"XYZ"] + [""] * extra
    starts = [",Type,", ",Name,", ",ID,"] if labels else [",,"] * 3
    starts += [",,", "Frame,Time (Seconds),"]
    return (
        f"Format Version,1.23,Take Name,a take,Take Notes,,Export Frame Rate,100.000000,"
        f"Rotation Type,{rotation},Length Units,{unit},Coordinate Space,{space}\n\n"
        + "".join(start + ",".join(cells) + "\n" for start, cells in zip(starts, head, strict=True))
        + rows(range(500, 508), TIMES_S + 5, *(body[3] for body in bodies), lost=lost)
    )


PHONE = ("Rigid Body", "phone", "XYZW", np.c_[Y_UP_TURNS.as_quat(), Y_UP_POINTS_M, TIMES_S])
MARKER = ("Marker", "phone:tip", "", Y_UP_POINTS_M + np.array([0, 0.1, 0]))


@pytest.mark.parametrize("labels", [True, False])
def test_motive_takes_its_only_rigid_body_unless_told(read, labels):
    text = motive([MARKER, PHONE], labels=labels)
    check(walk := read(text))
    assert "Motive export: rigid body 'phone';" in walk.read_as
    assert "in m; y up;" in walk.read_as
    check(read(text, format="csv"))
    check(read(text.replace(" ", "\N{NO-BREAK SPACE}")))
    check(read(text.replace(",", ";").replace(".", ",").encode("utf-16")))
    check(read(text, tracked_body="tip"), POINTS_M + np.array([0, 0, 0.1]), None)


@pytest.mark.parametrize(("unit", "scale"), [("Millimeters", 1000), ("Centimeters", 100)])
def test_motives_units(read, unit, scale):
    check(read(motive([("Marker", "m", "", Y_UP_POINTS_M * scale)], unit=unit)), turns=None)


@pytest.mark.parametrize("order", ["XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX"])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_motives_euler_angles(read, order, is_sorted):
    axes = "XYZ" if is_sorted else order
    angles = Y_UP_TURNS.as_euler(order, degrees=True)[:, [order.index(axis) for axis in axes]]
    check(read(motive([("Rigid Body", "a", axes, np.c_[angles, Y_UP_POINTS_M])], order)))


def test_a_left_turn_about_motives_y_stays_a_left_turn(read):
    values = np.tile([0, 90, 0, 1, 1.2, -2], (8, 1))
    poses = read(motive([("Rigid Body", "a", "XYZ", values)], "XYZ")).poses(0)
    assert_allclose(poses.position_m, [[1, 2, 1.2]])
    assert_allclose(poses.angles_deg, [[90, 0, 0]], atol=1e-9)


def test_motive_without_its_first_row_still_has_y_up(read):
    check(read(motive([PHONE]).partition("\n")[2]))


def test_motive_exported_with_z_up(read):
    check(read(motive([("Marker", "m", "", POINTS_M)]), up_axis="z"), turns=None)


def test_frames_with_no_tracking_are_bridged_and_counted(read):
    walk = read(motive([PHONE], lost=(0, 3, 4, 7)))
    assert walk.duration_s == pytest.approx(0.05)
    assert_allclose(walk.poses(0.02).position_m[0], (2 * POINTS_M[2] + POINTS_M[5]) / 3)
    assert "4 frames with no tracking left out, which leaves steps of up to 0.03 s" in walk.read_as


def test_zeros_are_no_tracking_where_the_device_would_jump(read):
    points_m = Y_UP_POINTS_M * (np.arange(8) != 3)[:, None]
    walk = read(motive([("Marker", "m", "", points_m)]))
    assert_allclose(walk.poses(0.03).position_m[0], POINTS_M[[2, 4]].mean(axis=0))
    from_origin = read(motive([("Marker", "m", "", np.outer(TIMES_S, [1, 0, 0]))]))
    assert from_origin.duration_s == pytest.approx(0.07)


def vicon(title, names, headings, units, values, lost=()):
    head = f"{title}\n100\n,,{names}\nFrame,Sub Frame,{headings}\n,,{units}\n"
    return head + rows(range(11, 19), [0] * 8, values, lost=lost) + "\n"


MM = 1000 * POINTS_M
DEVICES = (
    "Devices\n1000\n,,Plate - CoP,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n1,0,1,2,3\n1,1,1,2,3\n\n"
)
MARKERS = vicon(
    "Trajectories", "me:a,,,me:b,,", "X,Y,Z,X,Y,Z", ",".join(["mm"] * 6), np.c_[-MM, MM]
)
SIX = "RX,RY,RZ,TX,TY,TZ"
SEGMENTS = vicon(
    "Segments", "me:hand", SIX, "deg,deg,deg,mm,mm,mm", np.c_[TURNS.as_rotvec(True), MM]
)
VICON = {
    "nexus": DEVICES + SEGMENTS + MARKERS,
    "helical": vicon(
        "Objects", "Global Angle a:a", SIX, "rad,rad,rad,mm,mm,mm", np.c_[TURNS.as_rotvec(), MM]
    ),
    "euler": vicon(
        "Objects",
        "Global Angle (Euler XYZ) a:a",
        SIX,
        "rad,rad,rad,mm,mm,mm",
        np.c_[TURNS.as_euler("XYZ"), MM],
    ),
    "quaternion": vicon(
        "Objects",
        "Global Angle (Quaternion) a:a",
        "TX,TY,TZ,RX,RY,RZ,RW",
        "mm,mm,mm,,,,",
        np.c_[MM, TURNS.as_quat()],
    ),
}


@pytest.mark.parametrize("text", VICON.values(), ids=VICON)
def test_vicons_bodies(read, text):
    check(walk := read(text))
    assert "at 100 frames a second" in walk.read_as
    check(read(text.replace(",", "\t")))
    check(read(text.replace("(Euler XYZ)", "Euler XYZ")))


def test_vicons_markers(read):
    check(read(DEVICES + MARKERS + SEGMENTS, tracked_body="me:b"), turns=None)
    assert read(MARKERS, tracked_body="b", frame_rate_hz=50).duration_s == pytest.approx(0.14)
    cut_short = vicon("Trajectories", "me:a", "X,Y,Z", "mm,mm,mm", MM, lost=[2]).replace(
        ",,,\n", "\n"
    )
    assert "1 frame with no tracking" in read(cut_short).read_as


def rostopic(prefix, names=("position", "orientation"), start=17 * 10**17, stamped=True):
    stamps = start + 10**7 * np.arange(8)
    arrivals = stamps + stamped * RANDOM.integers(0, 10**6, 8)
    headings = ["%time", "field.header.seq", "field.header.stamp", "field.header.frame_id"]
    headings += [f"field.{prefix}.{names[0]}.{axis}" for axis in "xyz"]
    headings += [f"field.{prefix}.{names[1]}.{part}" for part in "xyzw"]
    headings += [f"field.twist.twist.linear.{axis}" for axis in "xyz"]
    body = rows(arrivals, range(8), stamps * stamped, ["map"] * 8, POINTS_M, TURNS.as_quat(), MM)
    return ",".join(headings) + "\n" + body


ROS = {
    "pose": rostopic("pose"),
    "odometry": rostopic("pose.pose"),
    "transform": rostopic("transform", ("translation", "rotation")),
    "simulated time": rostopic("pose", start=120 * 10**9),
    "no stamps": rostopic("pose", start=5 * 10**9, stamped=False),
    "converted bag": "Time,header.stamp.secs,header.stamp.nsecs,"
    + ",".join([f"pose.position.{a}" for a in "xyz"] + [f"pose.orientation.{a}" for a in "xyzw"])
    + "\n"
    + rows(
        range(8), *np.divmod(1_970_000_000 + 10**7 * np.arange(8), 10**9), POINTS_M, TURNS.as_quat()
    ),
}


@pytest.mark.parametrize("text", ROS.values(), ids=ROS)
def test_ros(read, text):
    check(read(text))


def test_a_ros_user_faces_along_the_bodys_x(read):
    walk = read("%time,field.x,field.y,field.theta\n5000000000,0,0,0.5\n6000000000,1,0,0.5\n")
    assert walk.duration_s == 1
    assert walk.poses(0).heading_deg == pytest.approx(np.degrees(0.5))


def test_a_percent_sign_means_nanoseconds_only_where_the_steps_do(read):
    assert read("%time,x,y\n120000000000,0,0\n122000000000,1,1\n").duration_s == 2
    assert read('"%time","x","y"\n"120000000000",0,0\n"122000000000",1,1').duration_s == 2
    assert read("%time,x,y\n120,0,0\n122,1,1\n").duration_s == 2


def test_one_frame_of_ros_tf(read):
    fields = ["header.stamp", "child_frame_id"] + [f"transform.translation.{a}" for a in "xyz"]
    text = ",".join(["%time"] + [f"field.transforms0.{field}" for field in fields]) + "\n"
    for second in (1, 2):
        text += f"9,{second}000000000,hand,{second},0,1\n9,{second}000000000,head,0,0,2\n"
    with pytest.raises(InputError, match=r"tracked_body .* 'hand', 'head'"):
        read(text)
    assert read(text, tracked_body="hand").poses(0.5).position_m.tolist() == [[1.5, 0, 1]]


NS2 = """# made by setdest
$node_(0) set X_ 9
$node_(0) set Y_ 9
$node_(1) set X_ 1.0
$node_(1) set Y_ 2.0
$node_(1) set Z_ 0.0
$god_ set-dist 0 1 1
$ns_ at 5.0 "$node_(1) setdest 3.0 9.0 2.0"
$ns_ at 1.0 "$node_(1) setdest 3.0 2.0 1.0"
# $ns_ at 2.0 "$node_(1) setdest 0.0 0.0 1.0"
$ns_ at 6.0 "$node_(1) setdest 0.0 4.0 1.0" ;# turns off before it arrives
$ns_ at 7.0 "$node_(1) setdest 0.0 4.0 0.0"
$ns_ at 8.0 "$node_(1) setdest 2.0 0.0 4.0"
"""


def test_ns2_waits_arrives_turns_off_and_stops(read):
    walk = read(NS2, "scenario", node=1)
    expected = [[1, 2], [2, 2], [3, 2], [3, 3], [3, 4], [2, 4], [2, 2], [2, 0]]
    points_m = walk.poses([1, 2, 4, 5.5, 6, 7.5, 8.5, 9]).position_m
    assert_allclose(points_m, np.c_[expected, [1.44] * 8])
    assert walk.duration_s == 9
    small = read(NS2.replace("Z_ 0.0", "Z_ 80"), node=1, length_unit="cm")
    assert_allclose(small.poses(0).position_m, [[0.01, 0.02, 0.8]])


ETH = "".join(
    f"{frame:.7e} {number:.7e} {0.6 * step} 0 {number} 1.5 0 0\n"
    for step, frame in enumerate((780, 790, 800))
    for number in (1, 2)
)
KITTI = rows(np.concatenate([TURNS.as_matrix(), POINTS_M[..., None]], axis=2).reshape(8, 12))


@pytest.mark.parametrize("use_rotations", [True, False])
def test_eth_pedestrians(read, use_rotations):
    walk = read(ETH, tracked_body=2, use_rotations=use_rotations)
    assert walk.duration_s == pytest.approx(0.8)
    assert_allclose(walk.poses(0.4).position_m, [[0.6, 2, 1.44]])


def test_kitti_with_a_rate(read):
    check(read(KITTI, frame_rate_hz=100, up_axis="z"))
    ahead = read("1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 1 0 1 0 -2 0 0 1 3\n", frame_rate_hz=1)
    assert ahead.poses(1).position_m.tolist() == [[1, 3, 2]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (motive([PHONE, ("Rigid Body", "head", *PHONE[2:])]), {}, "tracked_body .*'phone', 'head'"),
        (motive([PHONE]), {"tracked_body": "fone"}, "choose from: 'phone'"),
        (motive([PHONE]), {"columns": {"x": 3}}, 'format to "csv"'),
        (motive([PHONE], lost=range(8)), {}, "tracked in no frame"),
        (motive([("Bone", *PHONE[1:])], space="Local"), {}, "world coordinates"),
        (motive([("Bone", "a", "XYZ", np.c_[MM, MM])], "?"), {}, "order of its Euler angles"),
        (motive([PHONE]) + "508,5.08" + ",1" * 30, {}, "line 16: more values"),
        (motive([MARKER]) + "508,5.08,1,,1", {}, "line 16: .*'Y' is missing"),
        (MARKERS, {}, "tracked_body .*'me:a', 'me:b'"),
        (DEVICES, {}, "no positions"),
        (SEGMENTS.replace("100\n", "?\n", 1), {}, "frame_rate_hz"),
        (VICON["euler"].replace("Euler XYZ", "Matrix"), {}, "not in a known form"),
        (VICON["helical"].replace("RX", "?"), {}, "not in a known form"),
        (VICON["helical"].replace("\n11,", "\n#N/A,"), {}, "line 6: .*'Frame' is missing"),
        (VICON["helical"].replace("rad", ""), {}, "angle_unit"),
        ("%time,field.linear.x\n1,2\n3,4\n", {}, "no position"),
        (NS2, {}, "node 0 never moves"),
        (NS2, {"node": 2}, "no node 2.*0, 1"),
        (NS2, {"node": 1, "up_axis": "y"}, "up_axis does not apply"),
        (NS2 + '$ns_ at 20 "$node_(1) set X_ 7"', {"node": 1}, "line 14: the node jumps"),
        (NS2 + '$ns_ at $t "$node_(1) setdest 1 1 1"', {"node": 1}, "line 14: '.t' is not"),
        (NS2 + "$node_($i) set X_ 1", {"node": 1}, "line 14: Tcl's variables"),
        (ETH, {}, "tracked_body .*'1', '2'"),
        (ETH.replace(" 1.5 ", " 3 "), {"tracked_body": 1}, "frame_rate_hz"),
        (ETH.replace(" 0.6 ", " 600 "), {"tracked_body": 1, "frame_rate_hz": 25}, "length_unit"),
        (KITTI, {}, "KITTI poses, which have no times; set frame_rate_hz"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_what_a_file_leaves_open_is_asked(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
