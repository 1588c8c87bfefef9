"""A watch in one picture: its control chart, and its latest alarms on a map."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad._util.extras import needs_extra
from pyquad._util.wording import counted
from pyquad.core.period import Moment
from pyquad.core.shapes import from_geojson
from pyquad.database import Database
from pyquad.jobs.watch import places
from pyquad.maps.boundary import boundary_lines
from pyquad.maps.pictures import check_picture_name
from pyquad.store.watches import storage
from pyquad.store.watches.reports import Alarm

with needs_extra("plot", "Drawing a picture"):
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.patheffects import withStroke

    from pyquad.maps.layout import FAINT_INK, INK, Picture

SHOWN = 8
COLOURS = {"up": "#d1242f", "down": "#0969da"}
GROUND = "#c8cdd3"


def plot_watch(
    db: Database,
    watch: str,
    path: str | os.PathLike[str] | None = None,
    *,
    since: Moment = None,
    category: str | None = None,
) -> Picture:
    """Give a matplotlib figure of a watch, and write it to `path` as PNG, SVG or PDF.

    `since` and `category` choose alarms. The latest few of those are listed and mapped.
    """
    check_picture_name(path)
    stored = storage.get_watch(db._session, watch)
    alarms = db.alarms(watch, since=since, category=category)
    shapes = storage.read_places(db._session, watch)
    chart = storage.read_chart(db._session, watch)
    mapped = None not in shapes.values()
    picture = Picture((12 if mapped else 7.6, 7), 150, facecolor="white")
    share = 0.62 if mapped else 0.98
    title = (
        f"{watch}: {counted(len(alarms), 'alarm')} through {stored.every.label(stored.last_period)}"
    )
    picture.text(0.02, 0.97, title, size=15, weight="bold", va="top", color=INK, parse_math=False)
    _draw_chart(picture.add_axes((0.09 * share, 0.55, 0.89 * share, 0.33)), chart, alarms)
    _draw_list(picture.add_axes((0.02, 0.02, share - 0.02, 0.46)), alarms)
    if mapped:
        _draw_map(
            picture.add_axes((share + 0.02, 0.03, 0.96 - share, 0.88)), shapes, alarms[-SHOWN:]
        )
    if path is not None:
        picture.write(path)
    return picture


def _draw_chart(axes: Axes, rows: Sequence[tuple[Any, ...]], alarms: Sequence[Alarm]) -> None:
    days = np.array([row[0] for row in rows], "datetime64[D]")
    statistic, limit = np.array([row[1:] for row in rows], np.float64).T
    raised = np.isin(days, np.array([alarm.period for alarm in alarms], "datetime64[D]"))
    baseline_end = days[np.isfinite(statistic)].min(initial=days[-1])
    axes.axvspan(days[0], baseline_end, color="#eef0f2", label="baseline")
    axes.plot(days, statistic, color=INK, linewidth=1, label="CUSUM")
    axes.step(
        days, limit, where="post", color=FAINT_INK, linewidth=1, linestyle="--", label="limit"
    )
    axes.plot(
        days[raised], statistic[raised], "o", color=COLOURS["up"], markersize=4, label="alarm"
    )
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=8)
    axes.set_ylabel("evidence of a change", size=9, color=INK)
    axes.set_ylim(bottom=0)
    axes.margins(x=0.01)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, color=FAINT_INK, labelcolor=INK)


def _draw_list(axes: Axes, alarms: Sequence[Alarm]) -> None:
    axes.set_axis_off()
    heading = (
        f"The latest {SHOWN} alarms" if len(alarms) > SHOWN else "Alarms" if alarms else "No alarms"
    )
    axes.text(0, 1, heading, size=10, weight="bold", va="top", color=INK)
    for line, alarm in enumerate(reversed(alarms[-SHOWN:])):
        style: dict[str, Any] = {"y": 0.91 - line * 0.92 / SHOWN, "size": 8, "va": "top"}
        axes.text(0, s=str(alarm.alarm), weight="bold", color=COLOURS[alarm.direction], **style)
        sentence = textwrap.fill(str(alarm), 100, max_lines=3)
        axes.text(0.045, s=sentence, color=INK, parse_math=False, **style)


def _draw_map(axes: Axes, shapes: Mapping[str, storage.Geometry], alarms: Sequence[Alarm]) -> None:
    """Draw in world coordinates. The frame leaves out stray places, unless they have an alarm."""
    centres = places.positions(list(shapes.values()))
    assert centres is not None
    centre = dict(zip(shapes, centres, strict=True))
    geometries = from_geojson(shapes.values())
    rings = {
        name: _rings(shape, centre[name][0]) for name, shape in zip(shapes, geometries, strict=True)
    }
    outlines = [ring for parts in rings.values() for ring in parts]
    axes.add_collection(LineCollection(outlines, colors=GROUND, linewidths=0.5))
    if not outlines:
        axes.plot(*centres.T, "o", color=GROUND, markersize=4)

    labels: dict[tuple[float, ...], list[str]] = {}
    for alarm in alarms:
        colour = COLOURS[alarm.direction]
        filled = [ring for place in alarm.places for ring in rings[place]]
        axes.add_collection(
            PolyCollection(filled, facecolors=colour, edgecolors=colour, alpha=0.45)
        )
        if not filled:
            axes.plot(
                *np.transpose([centre[p] for p in alarm.places]), "o", color=colour, alpha=0.6
            )
        spot = _clearest([centre[place] for place in alarm.places], list(labels))
        labels.setdefault(spot, []).append(str(alarm.alarm))
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for (u, v), numbers in labels.items():
        axes.text(
            u,
            v,
            ", ".join(numbers),
            size=8,
            weight="bold",
            ha="center",
            va="center",
            color=INK,
            path_effects=halo,
        )

    reach = np.abs(centres - np.median(centres, axis=0)).max(axis=1)
    near = {
        name for name, far in zip(shapes, reach, strict=True) if far <= 2 * np.quantile(reach, 0.9)
    }
    near.update(place for alarm in alarms for place in alarm.places)
    axes.ignore_existing_data_limits = True
    axes.update_datalim(np.vstack([part for name in near for part in (centre[name], *rings[name])]))
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.invert_yaxis()
    axes.set_axis_off()


def _clearest(spots: Sequence[Floats], taken: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
    """Give the spot farthest from any label. Labels are wide, so a step across counts for less."""
    steps = (np.array(spots)[:, None] - np.reshape(taken, (-1, 2))) * (0.5, 1)
    return tuple(spots[int(np.linalg.norm(steps, axis=2).min(axis=1, initial=1).argmax())])


def _rings(geometry: Any, middle: float) -> list[Floats]:
    lines = (tiles.to_world(*line.T) for line in boundary_lines(geometry))
    return [np.column_stack([u + round(middle - u.mean()), v]) for u, v in lines]
