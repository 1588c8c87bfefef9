"""A watch in one picture: its control chart, and its latest alarms on a map."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from pyquad._util.extras import needs_extra
from pyquad._util.wording import counted
from pyquad.core.period import Moment
from pyquad.core.raster import Frame
from pyquad.core.shapes import from_geojson, in_world
from pyquad.database import Database
from pyquad.maps.pictures import check_picture_name, proportioned
from pyquad.store.watches import storage
from pyquad.store.watches.reports import Alarm

with needs_extra("plot", "Drawing a picture"):
    from matplotlib.axes import Axes
    from matplotlib.colors import to_rgba_array

    from pyquad.maps.charts import style_time_axes
    from pyquad.maps.colours import OF_DIRECTION
    from pyquad.maps.figure import Panel
    from pyquad.maps.layout import FAINT_INK, INK, Picture

SHOWN = 8
GROUND = "#eef0f2"

_LINES, _LETTERS = 3, 112  # of an alarm in the list, which has room for all that are shown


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
    stored = storage.get_watch(db, watch)
    alarms = db.alarms(watch, since=since, category=category)
    shapes, chart = storage.read_places(db, watch), storage.read_chart(db, watch)
    mapped = None not in shapes.values()
    picture = Picture((12.4 if mapped else 7.8, 8), 150, facecolor="white")
    share = 0.62 if mapped else 0.98
    title = (
        f"{watch}: {counted(len(alarms), 'alarm')} through {stored.every.label(stored.last_period)}"
    )
    picture.text(0.02, 0.97, title, size=15, weight="bold", va="top", color=INK, parse_math=False)
    _draw_chart(picture.add_axes((0.09 * share, 0.61, 0.89 * share, 0.28)), chart, alarms)
    _draw_list(picture.add_axes((0.02, 0.01, share - 0.02, 0.53)), alarms)
    if mapped:
        _draw_map(picture, (share + 0.02, 0.03, 0.97 - share, 0.87), shapes, alarms[-SHOWN:])
    if path is not None:
        picture.write(path)
    return picture


def _draw_chart(axes: Axes, rows: Sequence[tuple[Any, ...]], alarms: Sequence[Alarm]) -> None:
    days = np.array([row[0] for row in rows], "datetime64[D]")
    statistic, limit = np.array([row[1:] for row in rows], np.float64).T
    raised = np.isin(days, np.array([alarm.period for alarm in alarms], "datetime64[D]"))
    baseline_end = days[np.isfinite(statistic)].min(initial=days[-1])
    axes.axvspan(days[0], baseline_end, color=GROUND, label="baseline")
    axes.plot(days, statistic, color=INK, linewidth=1, label="CUSUM")
    axes.step(
        days, limit, where="post", color=FAINT_INK, linewidth=1, linestyle="--", label="limit"
    )
    axes.plot(
        days[raised], statistic[raised], "o", color=OF_DIRECTION["up"], markersize=4, label="alarm"
    )
    style_time_axes(axes, "evidence of a change")


def _draw_list(axes: Axes, alarms: Sequence[Alarm]) -> None:
    axes.set_axis_off()
    heading = (
        f"The latest {SHOWN} alarms" if len(alarms) > SHOWN else "Alarms" if alarms else "No alarms"
    )
    axes.text(0, 1, heading, size=10, weight="bold", va="top", color=INK)
    for line, alarm in enumerate(reversed(alarms[-SHOWN:])):
        style: dict[str, Any] = {"y": 0.93 - line * 0.93 / SHOWN, "size": 7.5, "va": "top"}
        axes.text(
            0, s=str(alarm.alarm), weight="bold", color=OF_DIRECTION[alarm.direction], **style
        )
        sentence = textwrap.fill(str(alarm), _LETTERS, max_lines=_LINES)
        axes.text(0.045, s=sentence, color=INK, parse_math=False, **style)


def _draw_map(
    picture: Picture,
    room: tuple[float, float, float, float],
    places: Mapping[str, storage.Geometry],
    alarms: Sequence[Alarm],
) -> None:
    """The frame leaves out stray places, unless they have an alarm."""
    shapes = in_world(from_geojson(places.values()))
    position = {name: number for number, name in enumerate(places)}
    of_alarms = [[position[place] for place in alarm.places] for alarm in alarms]
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    reach = np.abs(centres - np.median(centres, axis=0)).max(axis=1)
    framed = reach <= 2 * np.quantile(reach, 0.9)
    framed[[place for of_one in of_alarms for place in of_one]] = True
    frame = proportioned(Frame(*shapely.total_bounds(shapes[framed])), margin=0.05)

    left, bottom, across, tall = room
    aspect = frame.width / frame.height * picture.get_figheight() / picture.get_figwidth()
    width = min(across, tall * aspect)
    box = left + (across - width) / 2, bottom + tall - width / aspect, width, width / aspect
    panel = Panel(picture.add_axes(box), frame)
    shapes = panel.visible(shapes)
    panel.fill(shapes, to_rgba_array(["#d8dce1"] * len(shapes)), "white")
    for alarm, of_one in zip(alarms, of_alarms, strict=True):
        colour = OF_DIRECTION[alarm.direction]
        panel.fill(shapes[of_one], to_rgba_array([colour] * len(of_one), 0.45), colour)
    united = [shapely.union_all(shapely.make_valid(shapes[of_one])) for of_one in of_alarms]
    panel.number(np.array(united, object), [str(alarm.alarm) for alarm in alarms])
    panel.draw_globe(is_named=True)
    panel.draw_scale_bar()
