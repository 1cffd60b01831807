"""How walkers choose their steps: each looks a few seconds ahead, at where the others mean to go.

A plan is a velocity and the number of steps for which to hold it, after which the walker heads
back to its own path. A walker whose way is clear has no plan. One whose way is not tries a fan of
plans, and takes the one that keeps its distance with the least detour and effort.

Lengths are in metres and times in steps, which last 0.1 s at a walking pace. A disc is a row of
x, y and radius. An area is the half width, half depth and radius that bound a walker's axis.
"""

import math

import numpy as np

from owclink._support.arrays import Array, Floats
from owclink._support.compiled import Cube, CubeOut, Matrix, MatrixOut, kernel, subroutine

AHEAD_STEPS = 25
STATE_COLUMNS = 7
_X, _Y, _VX, _VY, _PLAN_VX, _PLAN_VY, _PLAN_STEPS = range(STATE_COLUMNS)

_TOP_SPEED = 0.18
_CATCH_UP_SPEED = 0.14
_ACCELERATION = 0.03
_RETURN_RATE = 0.15  # the share of a detour that is made up in a step
_ON_PATH_M = 0.02
_COMFORT_M = 0.15  # kept on top of the clearance where there is room
_PLAN_EVERY = 3
_DIRECTIONS = 16
_SPEEDS = (0.0, 0.04, 0.08, 0.12, _TOP_SPEED)
_HOLD_STEPS = (1e9, 12.0, 5.0)

# The costs of a step, beside 1 for each metre away from the walker's own path.
_CONTACT = 3000.0
_DISCOMFORT = 40.0
_EFFORT = 500.0
_CHANGE_OF_MIND = 1.0


@kernel
def steer(
    own: Cube, fixed: Cube, areas: Matrix, clearance_m: float, state: MatrixOut, out: CubeOut
) -> None:
    """Advances ``state``, and writes each walker's x and y before each step into ``out``.

    ``own[step, walker]`` and ``fixed[step, body]`` are discs. Both reach ``AHEAD_STEPS`` past
    the last step, and ``own`` begins one step early.
    """
    walkers = len(state)
    ways = np.empty((walkers + fixed.shape[1], AHEAD_STEPS, 3))
    near = np.empty((AHEAD_STEPS, len(ways), 4))
    counts = np.zeros(AHEAD_STEPS, np.int64)
    trial = np.empty((AHEAD_STEPS, 3))
    for step in range(len(out)):
        for body in range(fixed.shape[1]):
            for ahead in range(AHEAD_STEPS):
                for column in range(3):
                    ways[walkers + body, ahead, column] = fixed[step + 1 + ahead, body, column]
        # Everybody first shows where they mean to go, and then each in turn thinks again.
        for turn in range(2 * walkers):
            walker, thinks = turn % walkers, turn >= walkers
            if thinks and (step + walker) % _PLAN_EVERY:
                continue
            me, path, area = state[walker], own[step:, walker], areas[walker]
            counts[:] = 0
            if thinks:
                _gather(ways, walker, me, clearance_m, near, counts)
                _choose(me, path, area, near, counts, trial)
                counts[:] = 0
            plan = me[_PLAN_VX], me[_PLAN_VY], me[_PLAN_STEPS]
            _follow(me, plan, path, area, near, counts, np.inf, ways[walker])
        for walker in range(walkers):
            me = state[walker]
            for axis in range(2):
                out[step, walker, axis] = me[_X + axis]
                me[_VX + axis] = ways[walker, 0, axis] - me[_X + axis]
                me[_X + axis] = ways[walker, 0, axis]
            me[_PLAN_STEPS] = max(me[_PLAN_STEPS] - 1, 0.0)


@subroutine
def _gather(
    ways: Floats, walker: int, me: Floats, clearance_m: float, near: Floats, counts: Array
) -> None:
    """Lists for each step who is within reach: x, y, and the least and the easy distance."""
    for other in range(len(ways)):
        if other == walker:
            continue
        for ahead in range(AHEAD_STEPS):
            x, y = ways[other, ahead, 0], ways[other, ahead, 1]
            apart = ways[other, ahead, 2] + ways[walker, ahead, 2] + clearance_m
            # Two people come closer between steps than at them, and the path is rounded later.
            least = math.sqrt(apart * apart + _TOP_SPEED**2) + 0.03
            reach = least + _COMFORT_M + _TOP_SPEED * (ahead + 1)
            if (x - me[_X]) ** 2 + (y - me[_Y]) ** 2 < reach * reach:
                row = near[ahead, counts[ahead]]
                row[0], row[1], row[2], row[3] = x, y, least, least + _COMFORT_M
                counts[ahead] += 1


@subroutine
def _choose(
    me: Floats, path: Floats, area: Floats, near: Floats, counts: Array, trial: Floats
) -> None:
    """Tries no plan, then the present one, and then the fan, which turns with the walker."""
    present = me[_PLAN_VX], me[_PLAN_VY], me[_PLAN_STEPS]
    facing = math.atan2(me[_VY], me[_VX])
    fan = len(_HOLD_STEPS) * len(_SPEEDS) * _DIRECTIONS
    best = np.inf
    for index in range(-2, fan):
        plan, toll = ((0.0, 0.0, 0.0) if index == -2 else present), 0.0
        if index >= 0:
            speed = _SPEEDS[index // _DIRECTIONS % len(_SPEEDS)]
            if speed == 0 and index % _DIRECTIONS:
                continue
            angle = facing - 2 * math.pi * (index % _DIRECTIONS) / _DIRECTIONS
            hold = _HOLD_STEPS[index // (_DIRECTIONS * len(_SPEEDS))]
            plan, toll = (speed * math.cos(angle), speed * math.sin(angle), hold), _CHANGE_OF_MIND
        cost, clear = _follow(me, plan, path, area, near, counts, best - toll, trial)
        if cost + toll < best:
            best = cost + toll
            me[_PLAN_VX], me[_PLAN_VY], me[_PLAN_STEPS] = plan
        if index == -2 and clear:
            return


@subroutine
def _follow(
    me: Floats,
    plan: tuple[float, float, float],
    path: Floats,
    area: Floats,
    near: Floats,
    counts: Array,
    enough: float,
    way: Floats,
) -> tuple[float, bool]:
    """Walks a plan into ``way``, until it costs ``enough``. Gives the cost, and if it is clear."""
    x, y, vx, vy = me[_X], me[_Y], me[_VX], me[_VY]
    cost, clear = 0.0, True
    for ahead in range(AHEAD_STEPS):
        here_x, here_y = path[ahead + 1, 0], path[ahead + 1, 1]
        off_x, off_y = here_x - x, here_y - y
        off = math.sqrt(off_x * off_x + off_y * off_y)
        wish_x, wish_y, agility = plan[0], plan[1], _ACCELERATION
        if ahead >= plan[2]:
            own_x, own_y = path[ahead + 2, 0] - here_x, path[ahead + 2, 1] - here_y
            wish_x, wish_y = _at_most(
                own_x + _RETURN_RATE * off_x, own_y + _RETURN_RATE * off_y, _CATCH_UP_SPEED
            )
            slip = abs(here_x - path[ahead, 0] - vx) + abs(here_y - path[ahead, 1] - vy)
            if off + slip < _ON_PATH_M:  # its own corners are as sharp as they were drawn
                agility = np.inf
        push_x, push_y = _at_most(wish_x - vx, wish_y - vy, agility)
        to_x = min(max(x + vx + push_x, -area[0]), area[0])
        to_y = min(max(y + vy + push_y, -area[1]), area[1])
        to_x, to_y = _at_most(to_x, to_y, area[2])
        if agility < np.inf:
            cost += _EFFORT * ((to_x - x - vx) ** 2 + (to_y - y - vy) ** 2)
        cost += off
        x, y, vx, vy = to_x, to_y, to_x - x, to_y - y
        way[ahead, 0], way[ahead, 1], way[ahead, 2] = x, y, path[ahead, 2]
        urgency = (1 - ahead / (AHEAD_STEPS + 2)) ** 3
        for other in range(counts[ahead]):
            square = (near[ahead, other, 0] - x) ** 2 + (near[ahead, other, 1] - y) ** 2
            least, easy = near[ahead, other, 2], near[ahead, other, 3]
            if square < easy * easy:
                apart, clear = math.sqrt(square), False
                cost += _DISCOMFORT * (easy - apart) ** 2
                cost += _CONTACT * urgency * max(least - apart, 0.0)
        if cost >= enough:
            break
    return cost, clear


@subroutine
def _at_most(x: float, y: float, length: float) -> tuple[float, float]:
    square = x * x + y * y
    scale = length / math.sqrt(square) if square > length * length else 1.0
    return x * scale, y * scale
