"""A call of a kernel, written down so that Python or a compiled loop can make it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

Then = Callable[[int], None]


class Call(NamedTuple):
    """A kernel may count something and return an int, or check something and return a bool.

    ``then`` gets a count unless it is 0. After a failed check it gets 0, and must raise an error.
    """

    kernel: Any
    arguments: tuple[Any, ...]
    then: Then | None = None

    def run(self) -> None:
        returned = self.kernel(*self.arguments)
        if self.then and (returned is False or (returned and returned is not True)):
            self.then(int(returned))


def run(calls: Iterable[Call]) -> None:
    for call in calls:
        call.run()
