"""The sections that describe who moves, and how."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from owclink import mobility
from owclink._support.arrays import Floats
from owclink.errors import InputError
from owclink.scenario.rules import (
    OF_A_WALK,
    OF_CHANNEL,
    OF_GEOMETRY,
    File,
    Formerly,
    Needs,
    NoEffect,
    Replaces,
)
from owclink.scenario.section import NonNegative, Pair, Point, Positive, Section

BUILT_IN_WALKS = ("random", "waypoints", "circle", "standing")
MAX_PEOPLE = 100

_OF_A_FILE = NoEffect(
    lambda s, _: s.user.trajectory in BUILT_IN_WALKS, "unless user.trajectory is a file"
)
_OF_A_BUILT_IN_WALK = NoEffect(
    lambda s, _: (
        not s.people.walking
        and (s.user.trajectory not in BUILT_IN_WALKS or s.user.trajectory == "standing")
    ),
    "on a trajectory that is a file or stands",
)
_OF_BODIES = NoEffect(
    lambda s, walking: not (s.user.body or s.people.standing_m or (walking and s.people.walking)),
    "with no bodies",
)


@dataclass(eq=False)
class _Turned(mobility.Trajectory):
    """A path, along which the device stays turned as in a stance."""

    path: mobility.Trajectory
    stance: mobility.Standing

    def __post_init__(self) -> None:
        self.duration_s = self.path.duration_s

    def poses(self, times_s: ArrayLike) -> mobility.Poses:
        poses = self.path.poses(times_s)
        rotation = self.stance.poses(np.zeros(len(poses))).rotation
        return mobility.Poses(poses.position_m, rotation, poses.heading_deg)

    def bounds_m(self) -> Floats:
        return self.path.bounds_m()


class User(Section):
    """The person who holds the device."""

    position_m: Annotated[Point, OF_GEOMETRY, OF_CHANNEL] = (0.0, 0.0, 1.44)
    """Where the device is when it stands still, and where a built-in walk starts."""
    orientation_deg: Annotated[
        Point,
        OF_GEOMETRY,
        OF_CHANNEL,
        NoEffect(
            lambda s, walking: walking and s.user.handheld, "on a walk unless user.handheld = false"
        ),
    ] = (0.0, 0.0, 0.0)
    """[yaw, pitch, roll] of a device that stands still, or that walks and is not hand-held."""
    trajectory: Annotated[str, File(*BUILT_IN_WALKS), Replaces("waypoints_m"), OF_A_WALK] = "random"
    """The walk: a CSV, TUM or BonnMotion file, "random", "waypoints", "circle" or "standing"."""
    seconds: Annotated[Positive | None, OF_A_WALK] = None
    """The length of the walk; by default the trajectory's own, or 20 s for an endless one."""
    speed_m_s: Annotated[Positive, OF_GEOMETRY, OF_CHANNEL, OF_A_WALK, _OF_A_BUILT_IN_WALK] = 1.0
    """Of a built-in walk."""
    pause_s: Annotated[NonNegative, OF_GEOMETRY, OF_CHANNEL, OF_A_WALK, _OF_A_BUILT_IN_WALK] = 0.0
    """The wait at each waypoint; for a random walk, its mean."""
    waypoints_m: Annotated[tuple[Point, ...] | None, OF_A_WALK] = None
    """For "waypoints": the [x, y, z] of each after position_m. One makes a line."""
    cell_radius_m: Positive = 1.0
    """The cell that maps cover and a random walk stays in, if there is no room."""
    handheld: Annotated[bool, OF_GEOMETRY, OF_CHANNEL, OF_A_WALK] = False
    """Whether the device tilts and sways as in a hand, unless its file has rotations."""
    body: Annotated[
        bool,
        OF_GEOMETRY,
        OF_CHANNEL,
        Needs(
            lambda s: s.user.body_behind_m > s.people.radius_m,
            "user.body_behind_m must be more than people.radius_m, or the device is inside "
            "the user's body",
        ),
    ] = False
    """Whether the user's own body casts a shadow."""
    body_behind_m: Annotated[
        NonNegative,
        OF_GEOMETRY,
        OF_CHANNEL,
        NoEffect(lambda s, _: not s.user.body, "unless user.body = true"),
    ] = 0.3
    """From the device to the axis of the body."""
    format: Annotated[Literal["auto", "csv", "tum", "bonnmotion"], OF_A_WALK, _OF_A_FILE] = "auto"
    """Of the trajectory file."""
    node: Annotated[int, Field(ge=0), OF_A_WALK, _OF_A_FILE] = 0
    """Which node of a BonnMotion file to follow."""
    origin_m: Annotated[Pair | Point | Literal["start", "centre"], OF_A_WALK, _OF_A_FILE] = (
        0.0,
        0.0,
        0.0,
    )
    """The file's point that is the centre of the floor, or "start" or "centre" of its path."""
    use_rotations: Annotated[bool, OF_A_WALK, _OF_A_FILE] = True
    """Whether to use the file's rotations."""

    def stance(self) -> mobility.Standing:
        yaw, pitch, roll = self.orientation_deg
        return mobility.Standing(self.position_m, yaw_deg=yaw, pitch_deg=pitch, roll_deg=roll)

    def walk(self, seed: int, room_size_m: Point | None) -> mobility.Trajectory:
        path = self._path(seed, room_size_m)
        level = not getattr(path, "has_rotations", False)
        if level and self.handheld:
            path = mobility.Handheld(path, seed=(seed, 0))
        elif level and any(self.orientation_deg):
            path = _Turned(path, self.stance())
        if room_size_m:
            path.check_inside(room_size_m)
        return path

    def wanderer(
        self, seed: tuple[int, int], room_size_m: Point | None, start_m: Pair | None = None
    ) -> mobility.RandomWaypoint:
        return mobility.RandomWaypoint(
            seed=seed,
            radius_m=None if room_size_m else self.cell_radius_m,
            room_size_m=room_size_m,
            height_m=self.position_m[2],
            speed_m_s=self.speed_m_s,
            pause_s=self.pause_s,
            start_m=start_m,
        )

    def _path(self, seed: int, room_size_m: Point | None) -> mobility.Trajectory:
        x, y, z = self.position_m
        if self.waypoints_m and self.trajectory != "waypoints":
            raise InputError('waypoints_m is used only with trajectory = "waypoints"')
        match self.trajectory:
            case "random":
                return self.wanderer((seed, 0), room_size_m, (x, y))
            case "standing":
                return self.stance()
            case "circle":
                if x <= 0 or y:
                    raise InputError(
                        "position_m must be [radius, 0, z] for a circle, which goes round the "
                        "centre of the floor from its +x side"
                    )
                return mobility.Circle((0, 0, z), x, speed_m_s=self.speed_m_s)
            case "waypoints":
                if not self.waypoints_m:
                    raise InputError('waypoints_m is needed for trajectory = "waypoints"')
                points = [self.position_m, *self.waypoints_m]
                return mobility.Waypoints(points, speed_m_s=self.speed_m_s, pause_s=self.pause_s)
        return mobility.read_trajectory(
            self.trajectory,
            format=None if self.format == "auto" else self.format,
            node=self.node,
            height_m=z,
            origin_m=self.origin_m,
            use_rotations=self.use_rotations,
            room_size_m=room_size_m,
        )


class People(Section):
    """Others who cast shadows, and the size of every body."""

    walking: Annotated[int, Field(ge=0, le=MAX_PEOPLE), OF_A_WALK] = 0
    """How many walk at random, at the user's pace, during a walk."""
    give_way: Annotated[
        bool,
        Formerly(False),
        OF_A_WALK,
        NoEffect(lambda s, _: not s.people.walking, "without people.walking"),
    ] = True
    """Whether those who walk go round the user and one another, or pass through them."""
    standing_m: Annotated[tuple[Pair, ...], Field(max_length=MAX_PEOPLE)] = ()
    """[x, y] of each one who stands still."""
    radius_m: Annotated[Positive, _OF_BODIES] = 0.15
    """Of the upright cylinder that stands for a body."""
    height_m: Annotated[Positive, _OF_BODIES] = 1.75
    """The height of the cylinder that stands for a body."""

    def body(self, trajectory: mobility.Trajectory, behind_m: float = 0.0) -> mobility.Body:
        return mobility.Body(
            trajectory, radius_m=self.radius_m, height_m=self.height_m, behind_m=behind_m
        )
