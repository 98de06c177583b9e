"""Goldfarb and Idnani's dual method, compiled, for the proximal step.

It minimises `|z|**2 / 2 + cost @ z` plus each group's highest line, while every line outside the
groups stays at or below zero. One line of each group is its key, as with generalised upper bounds:
the others must stay below that one, and its multiplier is what theirs leave of 1. So the factors
have the first stage's size, however many groups there are.

Throughout, `z` is minus the cost and the lines' normals times their multipliers, no multiplier is
negative, and the active lines are level with their keys.
"""

import math
from typing import NamedTuple

from pardecomp.recourse.native.interface import Counts, Indices, Reals, kernel, unordered

SOLVED, FAILED = 0, 1
ACTIVE, STEPS_LEFT = 0, 1  # places in `Factors.counts`
_NONE = -1
_DEPENDENT = 1e-22  # the squared share of a normal that must lie outside the active ones' span
_WORTH_A_STEP = 0.4  # of the worst group's excess


class Lines(NamedTuple):
    """A line's height is `side + normal @ z`. Those of the groups come first, in order."""

    size: int  # of `z`
    total: int
    groups: int
    group_start: Counts
    group: Indices  # `groups` for a line outside them
    normals: Reals
    sides: Reals
    accuracy: float  # of the objective
    tolerance: float  # for the lines outside the groups


class Point(NamedTuple):
    z: Reals
    multipliers: Reals
    keys: Indices
    excesses: Reals  # by group: of its highest line over its key
    rates: Reals  # by group, and zero between steps: at which its key's multiplier falls


class Factors(NamedTuple):
    """The active lines' normals, less their keys', are `triangle @ basis`."""

    counts: Counts
    active: Indices
    is_active: Indices  # by line
    basis: Reals  # orthonormal rows
    triangle: Reals  # lower
    normal: Reals  # these four are of the entering line
    rotated: Reals  # its normal in the basis
    outside: Reals  # the part of that which the active ones do not span
    inside: Reals  # and the rest, as a mixture of them


@kernel
def minimize(lines: Lines, point: Point, factors: Factors) -> int:
    """From the keys' multipliers at 1, and no active line."""
    while factors.counts[STEPS_LEFT] > 0:
        is_feasible = True
        for line in range(lines.group_start[lines.groups], lines.total):
            if not factors.is_active[line] and _height(lines, point, line) > lines.tolerance:
                is_feasible = False
                if not _enter(lines, point, factors, line):
                    return FAILED
        total, worst = 0.0, 0.0
        for group in range(lines.groups):
            _price(lines, point, factors, group)
            total, worst = total + point.excesses[group], max(worst, point.excesses[group])
        if is_feasible and total <= lines.accuracy:
            return SOLVED
        least = max(_WORTH_A_STEP * worst, lines.accuracy / lines.groups)
        for group in range(lines.groups):
            if point.excesses[group] >= least:
                line = _price(lines, point, factors, group)
                if point.excesses[group] >= least and not _enter(lines, point, factors, line):
                    return FAILED
        factors.counts[STEPS_LEFT] -= 1
    return FAILED


@kernel
def _price(lines: Lines, point: Point, factors: Factors, group: int) -> int:
    """The group's highest line that is not active."""
    best = key = int(point.keys[group])
    highest = level = _height(lines, point, key)
    for line in range(lines.group_start[group], lines.group_start[group + 1]):
        if line != key and not factors.is_active[line]:
            height = _height(lines, point, line)
            if height > highest:
                best, highest = line, height
    point.excesses[group] = highest - level
    return best


@kernel
def _enter(lines: Lines, point: Point, factors: Factors, line: int) -> bool:
    """Raise a line's multiplier until it is level, dropping those whose multipliers reach zero."""
    n, group = lines.size, lines.group[line]
    excess = _rotate_normal(lines, point, factors, line)
    whole = _dot(factors.normal, 0, factors.normal, 0, n)
    while True:
        factors.counts[STEPS_LEFT] -= 1
        spare = _split_normal(factors, n)
        full = excess / spare if spare > _DEPENDENT * whole else math.inf
        length, leaving = _ratio_test(lines, point, factors, group, full)
        if not length < math.inf:
            return False
        _move(lines, point, factors, line, length)
        excess -= length * spare
        if leaving == _NONE:
            _add(factors, n, line, spare)
            return True
        point.multipliers[leaving] = 0.0
        place = _first_place(lines, factors, leaving)
        if place == _NONE:
            point.keys[group] = line
            return True
        if factors.active[place] != leaving:
            _make_key(lines, point, factors, place, group)
        _drop(factors, n, place)


@kernel
def _rotate_normal(lines: Lines, point: Point, factors: Factors, line: int) -> float:
    """Returns the line's excess."""
    n, excess = lines.size, _height(lines, point, line)
    for j in range(n):
        factors.normal[j] = lines.normals[line * n + j]
    if lines.group[line] < lines.groups:
        key = int(point.keys[lines.group[line]])
        _add_multiple(factors.normal, 0, -1.0, lines.normals, key * n, n)
        excess -= _height(lines, point, key)
    for k in range(n):
        factors.rotated[k] = _dot(factors.basis, k * n, factors.normal, 0, n)
    return excess


@kernel
def _split_normal(factors: Factors, n: int) -> float:
    """Returns the squared length of the part outside."""
    active, spare = factors.counts[ACTIVE], 0.0
    for j in range(n):
        factors.outside[j], factors.inside[j] = 0.0, factors.rotated[j]
    for k in range(active, n):
        _add_multiple(factors.outside, 0, factors.rotated[k], factors.basis, k * n, n)
        spare += factors.rotated[k] * factors.rotated[k]
    for k in range(active - 1, -1, -1):
        factors.inside[k] /= factors.triangle[k * n + k]
        _add_multiple(factors.inside, 0, -factors.inside[k], factors.triangle, k * n, k)
    return spare


@kernel
def _ratio_test(
    lines: Lines, point: Point, factors: Factors, entering_group: int, full: float
) -> tuple[float, int]:
    """The step, and the line whose multiplier cuts it short, if one does."""
    length, leaving, active = full, _NONE, factors.counts[ACTIVE]
    point.rates[entering_group] = 1.0
    for k in range(active):
        line, rate = int(factors.active[k]), factors.inside[k]
        point.rates[lines.group[line]] -= rate
        if rate > 0 and point.multipliers[line] < length * rate:
            length, leaving = point.multipliers[line] / rate, line
    for k in range(active + 1):
        group = lines.group[factors.active[k]] if k < active else entering_group
        if group < lines.groups and point.rates[group] > 0:
            key = int(point.keys[group])
            if point.multipliers[key] < length * point.rates[group]:
                length, leaving = point.multipliers[key] / point.rates[group], key
    return max(length, 0.0), leaving


@kernel
def _move(lines: Lines, point: Point, factors: Factors, entering: int, length: float) -> None:
    active = factors.counts[ACTIVE]
    _add_multiple(point.z, 0, -length, factors.outside, 0, lines.size)
    for k in range(active + 1):
        line = int(factors.active[k]) if k < active else entering
        group = lines.group[line]
        point.multipliers[line] -= length * (factors.inside[k] if k < active else -1.0)
        if group < lines.groups:
            point.multipliers[point.keys[group]] -= length * point.rates[group]
        point.rates[group] = 0.0


@kernel
def _first_place(lines: Lines, factors: Factors, line: int) -> int:
    """That of an active line. For a key, that of its group's first active line, if it has one."""
    for k in range(factors.counts[ACTIVE]):
        own = factors.active[k]
        if own == line or (not factors.is_active[line] and lines.group[own] == lines.group[line]):
            return k
    return _NONE


@kernel
def _make_key(lines: Lines, point: Point, factors: Factors, place: int, entering: int) -> None:
    """As it is the first of its group, the others' rows stay within the triangle."""
    n, triangle, group = lines.size, factors.triangle, lines.group[factors.active[place]]
    point.keys[group] = factors.active[place]
    for k in range(place + 1, factors.counts[ACTIVE]):
        if lines.group[factors.active[k]] == group:
            _add_multiple(triangle, k * n, -1.0, triangle, place * n, place + 1)
    if group == entering:
        _add_multiple(factors.rotated, 0, -1.0, triangle, place * n, place + 1)


@kernel
def _add(factors: Factors, n: int, line: int, spare: float) -> None:
    """A reflection turns the part outside into the next row of the basis."""
    place, rotated = factors.counts[ACTIVE], factors.rotated
    length = math.sqrt(spare) if rotated[place] < 0 else -math.sqrt(spare)
    rotated[place] -= length
    _add_multiple(factors.outside, 0, -length, factors.basis, place * n, n)
    for k in range(place, n):
        share = rotated[k] / (length * rotated[place])
        _add_multiple(factors.basis, k * n, share, factors.outside, 0, n)
    for k in range(place):
        factors.triangle[place * n + k] = rotated[k]
    factors.triangle[place * n + place] = length
    factors.active[place], factors.is_active[line] = line, 1
    factors.counts[ACTIVE] += 1


@kernel
def _drop(factors: Factors, n: int, place: int) -> None:
    """The later rows move up, and rotations restore the triangle."""
    triangle, last = factors.triangle, factors.counts[ACTIVE] - 1
    factors.is_active[factors.active[place]] = 0
    for k in range(place, last):
        below = (k + 1) * n
        length = math.sqrt(triangle[below + k] ** 2 + triangle[below + k + 1] ** 2)
        cosine, sine = triangle[below + k] / length, triangle[below + k + 1] / length
        for row in range(k + 1, last + 1):
            _turn(triangle, row * n + k, row * n + k + 1, cosine, sine)
        for j in range(n):
            _turn(factors.basis, k * n + j, below + j, cosine, sine)
        _turn(factors.rotated, k, k + 1, cosine, sine)
        for j in range(k + 1):
            triangle[k * n + j] = triangle[below + j]
        factors.active[k] = factors.active[k + 1]
    factors.counts[ACTIVE] = last


@kernel
def _turn(array: Reals, one: int, other: int, cosine: float, sine: float) -> None:
    x, y = array[one], array[other]
    array[one], array[other] = cosine * x + sine * y, cosine * y - sine * x


@kernel
def _height(lines: Lines, point: Point, line: int) -> float:
    return float(lines.sides[line] + _dot(lines.normals, line * lines.size, point.z, 0, lines.size))


@unordered
def _dot(left: Reals, left_at: int, right: Reals, right_at: int, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += left[left_at + j] * right[right_at + j]
    return total


@kernel
def _add_multiple(
    target: Reals, target_at: int, times: float, source: Reals, source_at: int, count: int
) -> None:
    for j in range(count):
        target[target_at + j] += times * source[source_at + j]
