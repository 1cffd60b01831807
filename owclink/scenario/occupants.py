"""Where a scenario's people are: its users with their devices, and those who only cast shadows."""

from dataclasses import dataclass
from functools import cached_property

from owclink import mobility
from owclink.errors import InputError
from owclink.scenario.people import BUILT_IN_WALKS, People, User
from owclink.scenario.section import Point, blaming


@dataclass(frozen=True, eq=False)
class Occupants:
    """Each walk is built when it is first asked for, since it may have to be read from a file."""

    users: tuple[User, ...]
    people: People
    seed: int
    room_size_m: Point | None

    def devices(self, *, walking: bool) -> list[mobility.Trajectory]:
        return self._walks if walking else [*self._stances]

    def bodies(self, *, walking: bool) -> list[mobility.Body]:
        """The users' come first."""
        held = zip(self.users, self.devices(walking=walking), strict=True)
        own = [self.people.body(device, user.body_behind_m) for user, device in held if user.body]
        return own + self._standing + (self._passers_by if walking else [])

    @cached_property
    def _stances(self) -> list[mobility.Standing]:
        stances = [user.stance() for user in self.users]
        if self.room_size_m is None:
            return stances
        for number, stance in enumerate(stances):
            try:
                stance.check_inside(self.room_size_m)
            except InputError as error:
                raise InputError(f"{_section(number)}.position_m: {error}") from None
        return stances

    @cached_property
    def _walks(self) -> list[mobility.Trajectory]:
        """Further users who walk at random go round the others."""
        paths, room_m = [], self.room_size_m
        for number, user in enumerate(self.users):
            self._check_origin(number)
            with blaming(_section(number), user):
                paths.append(user.path(self._seed_of(number), room_m))
        yielding = [n for n, user in enumerate(self.users) if n and user.trajectory == "random"]
        if yielding and self.people.give_way:
            reach_m = self._behind_m + self.people.radius_m
            walkers = [
                mobility.Body(paths[n], radius_m=reach_m, height_m=self.people.height_m)
                for n in yielding
            ]
            others = [path for number, path in enumerate(paths) if number not in yielding]
            for number, body in zip(yielding, self._giving_way(walkers, others), strict=True):
                paths[number] = body.trajectory
        walks = []
        for number, (user, path) in enumerate(zip(self.users, paths, strict=True)):
            with blaming(_section(number), user):
                walks.append(user.held(path, self._seed_of(number), room_m))
        return walks

    def _check_origin(self, number: int) -> None:
        """An origin that each path finds for itself would put a file's people on one spot."""
        user = self.users[number]
        if user.trajectory in BUILT_IN_WALKS or not isinstance(user.origin_m, str):
            return
        for other in self.users[:number]:
            is_another = (other.node, other.tracked_body) != (user.node, user.tracked_body)
            if other.trajectory == user.trajectory and is_another:
                raise InputError(
                    f'user.origin_m = "{user.origin_m}" would move users.{number} by another '
                    "distance than the others of its file; give the file's [x, y] that is the "
                    "centre of the floor"
                )

    @property
    def _standing(self) -> list[mobility.Body]:
        return [self.people.body(mobility.Standing((*xy, 0))) for xy in self.people.standing_m]

    @cached_property
    def _passers_by(self) -> list[mobility.Body]:
        user, people, room_m = self.users[0], self.people, self.room_size_m
        paths = (user.wanderer((self.seed, 1 + n), room_m) for n in range(people.walking))
        walkers = [people.body(path) for path in paths]
        return self._giving_way(walkers, self._walks) if walkers and people.give_way else walkers

    def _giving_way(
        self, walkers: list[mobility.Body], devices: list[mobility.Trajectory]
    ) -> list[mobility.Body]:
        holders = [self.people.body(device, self._behind_m) for device in devices]
        return mobility.give_way(
            walkers,
            [*holders, *self._standing],
            room_size_m=self.room_size_m,
            cell_radius_m=None if self.room_size_m else self.users[0].cell_radius_m,
        )

    @property
    def _behind_m(self) -> float:
        """Someone holds each device, even if that body is to cast no shadow."""
        behind_m = self.users[0].body_behind_m
        return behind_m if behind_m > self.people.radius_m else 0.0

    def _seed_of(self, number: int) -> tuple[int, ...]:
        return (self.seed, 0, number) if number else (self.seed, 0)


def _section(number: int) -> str:
    return f"users.{number}" if number else "user"
