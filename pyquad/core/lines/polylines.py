"""Many lines in flat arrays, with linear referencing: a line's number, and metres along it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.lines.plane import LocalPlane

OFF_THE_LINES = -1

# Metres. Nine in ten of Chicago's crimes, and more, lie so near a centreline. It is also about half
# the depth of a city block, so a street owns the houses that face it.
DEFAULT_REACH = 30.0

_LONGEST_CHORD = 200.0  # metres, in the index: the box of a long diagonal holds mostly other ground
_POINTS_AT_ONCE = 100_000
_TIE = 1e-6  # metres: distances that differ by less differ by rounding


class Positions(NamedTuple):
    """Places on some lines."""

    line: Ints
    along: Floats

    def take(self, which: Bools | Ints) -> Positions:
        return Positions(self.line[which], self.along[which])


class Stretches(NamedTuple):
    """Parts of some lines, from `start` to `end` metres along them."""

    line: Ints
    start: Floats
    end: Floats

    @classmethod
    def equal(cls, lengths: Floats, longest: float) -> Stretches:
        """Cut each of some lines into the fewest equal parts that are no longer than `longest`."""
        parts = np.ceil(lengths / longest - 1e-6).clip(1).astype(np.int64)
        line, number = numbered_runs(parts)
        step = (lengths / parts)[line]
        return cls(line, number * step, (number + 1) * step)

    def divided(self, longest: float) -> tuple[Stretches, Ints]:
        """Do the same to each stretch, and give the stretch that each part is from."""
        whole, start, end = Stretches.equal(self.lengths, longest)
        offset = self.start[whole]
        return Stretches(self.line[whole], offset + start, offset + end), whole

    def take(self, which: Bools | Ints) -> Stretches:
        return Stretches(self.line[which], self.start[which], self.end[which])

    def holding(self, at: Positions) -> Ints:
        """Give the stretch at each place, of stretches that cover their lines once, in order."""
        room = self.end.max() + 1  # lays the lines end to end
        wanted = at.line * room + at.along.clip(0, room - 1)
        found = np.searchsorted(self.line * room + self.start, wanted, "right")
        return np.asarray(found - 1)

    @property
    def lengths(self) -> Floats:
        return self.end - self.start

    @property
    def middles(self) -> Positions:
        return Positions(self.line, (self.start + self.end) / 2)


@dataclass(frozen=True, eq=False)
class Polylines:
    """Lines on a plane. Line i has the vertices `xy[first[i]:first[i + 1]]`, at least two."""

    plane: LocalPlane
    xy: Floats
    first: Ints

    @classmethod
    def of(cls, lines: NDArray[Any]) -> Polylines:
        """Take shapely's LineStrings in degrees."""
        degrees, line = shapely.get_coordinates(lines, return_index=True)
        plane = LocalPlane.around(degrees)
        return cls(plane, plane.metres(degrees), np.searchsorted(line, np.arange(len(lines) + 1)))

    def __len__(self) -> int:
        return len(self.first) - 1

    @cached_property
    def line(self) -> Ints:
        """The line of each vertex."""
        return np.repeat(np.arange(len(self)), np.diff(self.first))

    @cached_property
    def lengths(self) -> Floats:
        """In metres on the ground."""
        return self._travelled[self.first[1:] - 1] - self._travelled[self.first[:-1]]

    @property
    def along(self) -> Floats:
        """How far along its line each vertex is."""
        return self._travelled - self._travelled[self.first[self.line]]

    def flat(self) -> NDArray[Any]:
        """Give shapely's LineStrings on the plane."""
        return np.asarray(shapely.linestrings(self.xy, indices=self.line))

    def shapes(self) -> NDArray[Any]:
        """Give them in degrees."""
        return np.asarray(shapely.linestrings(self.plane.degrees(self.xy), indices=self.line))

    def points(self, at: Positions) -> Floats:
        """Give rows of x and y."""
        vertex = self._vertex_before(at, "right")
        before, after = self._travelled[vertex], self._travelled[vertex + 1]
        beyond = self._travelled[self.first[at.line]] + at.along - before
        share = (beyond / np.maximum(after - before, _TIE)).clip(0, 1)[:, None]
        return np.asarray((1 - share) * self.xy[vertex] + share * self.xy[vertex + 1])

    def cut(self, parts: Stretches) -> Polylines:
        """Give each stretch as a line of its own."""
        line, start, end = parts
        before = self._vertex_before(Positions(line, start + _TIE), "right")
        last = self._vertex_before(Positions(line, end - _TIE), "left")
        counts = np.maximum(last - before, 0) + 2
        part, number = numbered_runs(counts)
        xy, first = self.xy[before[part] + number], np.append(0, np.cumsum(counts))
        xy[first[:-1]] = self.points(Positions(line, start))
        xy[first[1:] - 1] = self.points(Positions(line, end))
        return Polylines(self.plane, xy, first)

    def nearest(self, xy: Floats, reach: float) -> Positions:
        """Give the nearest place on any line, or `OFF_THE_LINES`. A tie goes to the first line."""
        found = Positions(np.full(len(xy), OFF_THE_LINES), np.zeros(len(xy)))
        for start in range(0, len(xy), _POINTS_AT_ONCE):
            point, near, metres = self.within(xy[start : start + _POINTS_AT_ONCE], reach)
            order = np.lexsort((near.line, np.round(metres / _TIE), point))
            best = order[np.diff(point[order], prepend=-1) > 0]
            found.line[start + point[best]] = near.line[best]
            found.along[start + point[best]] = near.along[best]
        return found

    def within(self, xy: Floats, reach: float) -> tuple[Ints, Positions, Floats]:
        """Pair points with the straight parts of lines in reach: the place, and how far off."""
        chords, starts, steps, index = self._chords
        known = np.flatnonzero(np.isfinite(xy).all(axis=1))
        room = reach * self.plane.stretch(xy[known])[:, None]
        diagonals = np.stack([xy[known] - room, xy[known] + room], axis=1)  # quicker than boxes
        point, chord = index.query(np.asarray(shapely.linestrings(diagonals)))
        offset, step = xy[known[point]] - starts[chord], steps[chord]
        share = ((offset * step).sum(axis=1) / (step**2).sum(axis=1)).clip(0, 1)
        metres = np.hypot(*(offset - share[:, None] * step).T) * reach / room[point, 0]
        kept = metres <= reach
        chord, share = chord[kept], share[kept]
        along = (1 - share) * chords.start[chord] + share * chords.end[chord]
        return known[point[kept]], Positions(chords.line[chord], along), metres[kept]

    @cached_property
    def _travelled(self) -> Floats:
        """The length of all that comes before each vertex, in its line and in earlier ones."""
        steps = np.hypot(*np.diff(self.xy, axis=0).T)
        steps /= self.plane.stretch((self.xy[1:] + self.xy[:-1]) / 2)
        steps[self.first[1:-1] - 1] = 0
        return np.append(0, np.cumsum(steps))

    def _vertex_before(self, at: Positions, side: Any) -> Ints:
        first = self.first[at.line]
        after = np.searchsorted(self._travelled, self._travelled[first] + at.along, side)
        return np.asarray((after - 1).clip(first, self.first[at.line + 1] - 2))

    @cached_property
    def _chords(self) -> tuple[Stretches, Floats, Floats, shapely.STRtree]:
        """Short straight parts, with each one's first point, its step to the last, and an index."""
        steps, along = np.diff(self._travelled), self.along
        vertices = np.flatnonzero(steps > _TIE)
        which, start, end = Stretches.equal(steps[vertices], _LONGEST_CHORD)
        vertex = vertices[which]
        heading = (self.xy[vertex + 1] - self.xy[vertex]) / steps[vertex, None]
        ends = [self.xy[vertex] + heading * metres[:, None] for metres in (start, end)]
        chords = Stretches(self.line[vertex], along[vertex] + start, along[vertex] + end)
        index = shapely.STRtree(np.asarray(shapely.linestrings(np.stack(ends, axis=1))))
        return chords, ends[0], ends[1] - ends[0], index


def numbered_runs(counts: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths, one after another, give each item's run and its number in it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
