import pytest
import shapely

from pyquad.maps.labels import labels_text, value_text
from pyquad.maps.regions import PageRegions


@pytest.mark.parametrize(
    ("label", "value", "by", "text"),
    [
        ("hour", "18", ["hour:6"], "18:00–24:00"),
        ("hour", "20", ["category", "hour:5"], "20:00–24:00"),
        ("hour", "07", ["hour"], "07:00–08:00"),
        ("hour", "07", [], "from 07:00"),
        ("hour", "07", ["attribute:hour"], "07"),
        ("hour", "night", [], "night"),
        ("weekday", "Sat", ["weekday"], "Saturday"),
        ("week", "2015-W53", ["week"], "week of 28 Dec 2015"),
        ("month", "2016-03", ["month"], "March 2016"),
        ("month_of_year", "12", ["month_of_year"], "December"),
        ("month_of_year", "9" * 30, [], "9" * 30),
        ("category", None, ["category"], "(none)"),
        ("arrest", True, [], "true"),
    ],
)
def test_a_label_in_plain_words(label, value, by, text):
    assert value_text(label, value, by) == text


def test_labels_come_in_the_order_of_the_fit():
    labels = {"hour": "00", "category": ["A", "B"], "weekday": "Mon"}
    assert (
        labels_text(labels, ["weekday", "hour:12", "category"]) == "Monday · 00:00–12:00 · A or B"
    )


def test_an_area_is_named_by_the_regions_that_hold_its_events():
    boxes = {"Park": (0, 0, 8, 1), "Town": (8, 0, 9, 1), "Port": (9, 0, 10, 1)}
    regions = PageRegions({name: shapely.box(*box) for name, box in boxes.items()}, None)
    area = shapely.box(0, 0, 10, 1).__geo_interface__
    park, town, port = ([lon, 0.5] for lon in (4, 8.5, 9.5))
    assert regions.name_of(area, [park, *[town] * 9]) == "Town"
    assert regions.name_of(area, [park, *[town] * 4, *[port] * 5]) == "Port and Town"
    assert regions.name_of(area, None) == "Park"
    assert regions.name_of(area, [[50, 50]]) is None
