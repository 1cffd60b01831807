"""Which stretches of a stream a scope looks at.

The stretches play a knock-out tournament. After ``rounds`` rounds, one is left of every
``2**rounds`` in a row. So the winners are evenly spread, each was a winner of every earlier round
too, and unlike a fixed stride they cannot fall in step with a frame.
"""

import hashlib

_MOST_ROUNDS = 62


def rounds_for(stretches: int, most: int) -> int:
    """The fewest rounds that leave at most ``most`` of that many stretches.

    >>> [rounds_for(stretches, 4) for stretches in (4, 5, 8, 9)]
    [0, 1, 1, 2]
    """
    return ((stretches - 1) // most).bit_length()


def next_winner(first: int, rounds: int) -> int:
    """The first stretch from ``first`` on that is left after that many rounds."""
    found = _winner(first >> rounds, rounds)
    return found if found >= first else _winner((first >> rounds) + 1, rounds)


def rounds_won(stretch: int) -> int:
    won = 0
    while won < _MOST_ROUNDS and _side(stretch >> (won + 1), won + 1) == (stretch >> won) & 1:
        won += 1
    return won


def _winner(match: int, rounds: int) -> int:
    for earlier in range(rounds, 0, -1):
        match = 2 * match + _side(match, earlier)
    return match


def _side(match: int, round_: int) -> int:
    """Which of a match's two players wins. The first stretch always does, so it shows at once."""
    return hashlib.blake2s(f"{round_} {match}".encode()).digest()[0] & 1 if match else 0
