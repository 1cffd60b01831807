"""What the user says of a trajectory file, where the file does not say it itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from owclink._support import checks
from owclink._support.readings import listed
from owclink._support.tables.choices import ColumnName, checked_unit
from owclink.errors import InputError

QUATERNION = ("qx", "qy", "qz", "qw")
ANGLES = ("yaw", "pitch", "roll")
ROLES = ("time", "nanoseconds", "x", "y", "z", *QUATERNION, *ANGLES, "body")
UP_AXES = {
    "z": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "y": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "x": ((0, 0, -1), (0, 1, 0), (1, 0, 0)),
    "-z": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "-y": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "-x": ((0, 0, 1), (0, 1, 0), (-1, 0, 0)),
}
"""The rotation from a file's frame to the room's. None is a mirror, so left stays left."""


@dataclass
class Hints:
    """The arguments of ``read_trajectory``, checked."""

    node: int
    height_m: float
    use_rotations: bool
    columns: Mapping[str, ColumnName]
    time_unit: str | None
    frame_rate_hz: float | None
    length_unit: str | None
    angle_unit: str | None
    up_axis: str | None
    tracked_body: str | int | None

    def __post_init__(self) -> None:
        self.node = checks.whole("node", self.node, 0, 1e9)
        self.height_m = checks.number("height_m", self.height_m, low=0)
        if not isinstance(self.columns, Mapping):
            raise InputError("columns says what stands where, as in {'time': 1, 'x': 'east'}")
        for role in self.columns:
            checks.one_of("a key of columns", role, ROLES)
        self.time_unit = checked_unit("time_unit", self.time_unit, "s")
        self.length_unit = checked_unit("length_unit", self.length_unit, "m")
        self.angle_unit = checked_unit("angle_unit", self.angle_unit, "deg")
        if self.frame_rate_hz is not None:
            self.frame_rate_hz = checks.number("frame_rate_hz", self.frame_rate_hz, 1e-6, 1e9)
            if self.time_unit:
                raise InputError("give time_unit or frame_rate_hz, not both")
        if self.up_axis is not None:
            self.up_axis = checks.one_of("up_axis", str(self.up_axis).lower().lstrip("+"), UP_AXES)

    def refuse(self, source: str, kind: str, *keys: str) -> None:
        """For the keys that mean nothing in a format, and must not be passed over in silence."""
        for key in keys:
            if getattr(self, key) not in (None, {}):
                raise InputError(f"{key} does not apply to {source}, which is read as {kind}")

    def body_among(self, source: str, names: Sequence[str], rigid: Sequence[str] = ()) -> str:
        """The one that was asked for, or else the only one. A rigid body goes before markers."""
        choices = listed([repr(name[:60]) for name in dict.fromkeys([*rigid, *names])])
        if self.tracked_body is None:
            if len(rigid or names) > 1:
                raise InputError(
                    f"{source} follows several bodies or markers; set tracked_body to the one that "
                    f"is the device: {choices}"
                )
            return (rigid or names)[0]
        wanted = str(self.tracked_body).strip()
        if wanted in names:
            return wanted
        # "subject:segment" also goes by either part.
        close = [n for n in names if wanted.lower() in (n.lower(), *n.lower().split(":"))]
        close = [name for name in close if name in rigid] or close
        if len(close) != 1:
            raise InputError(
                f"tracked_body is {wanted!r}, which is not one body of {source}; choose from: "
                f"{choices}"
            )
        return close[0]
