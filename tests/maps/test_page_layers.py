"""The page on what real fits and analyses store: labels, parents, results, regions, downloads."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely
from playwright.sync_api import expect

import pyquad
from pyquad.core.entry import Entry
from pyquad.store.entries import save_entries
from tests.maps.conftest import MARKUP, map_server
from tests.maps.visiting import (
    downloaded,
    pixel_of,
    pixels,
    settle,
    shown_number,
    tile_query,
    view_of,
    visit,
)
from tests.results.declared import potholes, trial

WEST, SOUTH, SIDE = -87.74, 41.86, 0.08
REGIONS = {
    "Harbour": shapely.box(-87.74, 41.86, -87.70, 41.90),
    "Mills": shapely.box(-87.70, 41.86, -87.66, 41.90),
    MARKUP: shapely.box(-87.74, 41.90, -87.70, 41.94),
    "Hill": shapely.box(-87.70, 41.90, -87.66, 41.94),
}
HOT = -87.72, 41.88  # in Harbour: thefts gather here, and more so in the second half of the year
CALM = -87.68, 41.92  # in Hill


def events(count=6000):
    rng = np.random.default_rng(0)
    points = rng.uniform((WEST, SOUTH), (WEST + SIDE, SOUTH + SIDE), (count, 2))
    hours = rng.uniform(0, 364 * 24, count)
    theft = rng.random(count) < 0.5
    hot = theft & (rng.random(count) < np.where(hours > 182 * 24, 0.5, 0.1))
    points[hot] = rng.normal(HOT, 0.003, (hot.sum(), 2))
    return pd.DataFrame(
        {
            "lon": points[:, 0],
            "lat": points[:, 1],
            "time": pd.Timestamp("2016-01-01") + pd.to_timedelta(hours, "h").round("s"),
            "category": np.where(theft, "THEFT", "FRAUD"),
        }
    )


@pytest.fixture(scope="module")
def city(server):
    with server.database() as url, pyquad.connect(url) as db:
        db.load(events(), name="crimes")
        db.fit("crimes", by=["category", "weekday", "hour:12"])
        thefts = {"category": "THEFT"}
        halves = {"before": "2016-01-01/2016-07-01", "after": "2016-07-01/2016-12-30"}
        ahead = {"by": ["category"], "from_": "2016-12-05"}
        results = {
            "risk": db.risk("crimes", where=thefts),
            "change": db.change("crimes", **halves, where=thefts, regions=REGIONS),
            "week": db.forecast("crimes", **ahead, regions=REGIONS),
            "whole": db.forecast("crimes", **ahead),
            "thefts": db.forecast("crimes", from_="2016-12-05", where=thefts, into="next"),
            "roads": potholes(),
            "trial": trial(),
            MARKUP: db.hotspots("crimes/THEFT/Sat/12", area_km2=2, patches=3),
        }
        for name, result in results.items():
            db.save_result(name, result)
        with map_server(url, boundary=REGIONS) as site:
            yield SimpleNamespace(db=db, site=site, results=results)


def pointed_at(page, lon, lat, text):
    """Give the first number under the pointer, once the readout has some text."""
    page.mouse.move(*pixel_of(page, lon, lat))
    readout = page.locator("#readout")
    expect(readout).to_contain_text(text)
    expect(readout).to_be_visible()
    return float(re.sub("[^0-9.]", "", readout.locator("b").first.inner_text()))


def middle_of(density, lon, lat):
    """Give a point well inside the tile of the finest zoom that holds another."""
    zoom = int(density.coefficients().z.max())
    return tuple(map(float, pyquad.tiles.center(*pyquad.tiles.locate(lon, lat, zoom))))


def test_densities_are_chosen_by_label(browser, city):
    with visit(browser, city.site, "name=crimes/THEFT/Sat/12") as page:
        group, title = page.locator("#catalogue details").first, page.locator("#chips")
        expect(page.locator("#catalogue summary .name")).to_have_text(
            ["crimes", "crimes_forecast", "next"]
        )
        expect(title).to_have_text("THEFT · Saturday · 12:00–24:00")
        expect(group.locator(".pick")).to_have_count(3)
        group.get_by_label("Combine with crimes/FRAUD/Sat/12").click()
        settle(page)
        group.get_by_label("Weekday").select_option("Monday")
        expect(title).to_contain_text("FRAUD · Monday")
        assert sorted(view_of(page)["name"]) == ["crimes/FRAUD/Mon/12", "crimes/THEFT/Mon/12"]

        group.get_by_label("Weekday").select_option("Any")
        expect(title).to_contain_text(" or ")
        group.get_by_role("button", name="THEFT").click()
        expect(title).to_have_text("THEFT · 12:00–24:00")
        page.locator("#slider").press("ArrowLeft")
        expect(title).to_have_text("THEFT · 00:00–12:00")
        expect(group.get_by_label("Hour").locator(":checked")).to_have_text("00:00–12:00")
        labels = {"category": "THEFT", "hour": "00"}
        assert json.loads(tile_query(page)["labels"][0]) == labels
        page.reload()
        mornings = events().query("category == 'THEFT' and time.dt.hour < 12")
        expect(page.locator("#facts")).to_contain_text(f"{len(mornings):,} events")

        page.mouse.click(*pixel_of(page, *HOT))
        expect(page.locator("#ranked .name")).to_have_text(["THEFT", "FRAUD"])
        point = map(float, view_of(page)["point"][0].split(","))
        expected = city.db.union_of("crimes", labels).intensity(*point)
        assert shown_number(page) == pytest.approx(expected, rel=0.01)


def test_a_density_is_found_by_the_words_that_the_page_shows(city):
    text = "THEFT · Saturday · 12:00–24:00"
    (found,) = city.site.get("/api/densities", params={"search": text}).json()["densities"]
    assert (found["name"], found["text"]) == ("crimes/THEFT/Sat/12", text)


def test_the_pointer_reads_the_value_and_the_region(browser, city):
    theft = city.db["crimes/THEFT/Sat/12"].fetch()
    with visit(browser, city.site, "name=crimes/THEFT/Sat/12&at=-87.69,41.9,13") as page:
        for point, region in ((HOT, "Harbour"), (CALM, "Hill")):
            point = middle_of(theft, *point)
            shown = pointed_at(page, *point, region)
            assert shown == pytest.approx(theft.intensity(*point), rel=0.01)
        expect(page.locator(".region").filter(has_text="Harbour")).to_be_visible()
        page.get_by_label("Names").uncheck()
        expect(page.locator(".region")).to_have_count(0)


def test_a_density_is_shown_against_its_parent(browser, city):
    thefts, every = (city.db.union_of("crimes", x).fetch() for x in ({"category": "THEFT"}, {}))
    view = 'collection=crimes&labels={"category":"THEFT"}&at=-87.69,41.9,13&regions=unnamed'
    with visit(browser, city.site, view) as page:
        page.get_by_role("button", name="Against all events").click()
        assert tile_query(page)["against"] == ["parent"]
        seen = pixels(page.screenshot())
        for point, region, sign in ((HOT, "Harbour", 1), (CALM, "Hill", -1)):
            point = middle_of(thefts, *point)
            ratio = thefts.value(*point) / every.parent.value(*point)
            assert pointed_at(page, *point, region) == pytest.approx(ratio, rel=0.01)
            x, y = map(round, pixel_of(page, *point))
            assert sign * (seen[y, x, 0] - seen[y, x, 2]) > 10  # red above 1, and blue below


def test_the_parent_of_a_slice_is_its_category(city):
    base = pyquad.Density.from_tiles([10, 12], [262, 1050], [380, 1522], [1, 5])
    theft = pyquad.Density.from_factor(base, [0, 11], [0, 525], [0, 761], [1, 3])
    for hour, height in (("00", 1), ("12", -1)):
        at_hour = pyquad.Density.from_factor(theft, [0, 11], [0, 524], [0, 760], [1, height], 9)
        entry = Entry(f"own/THEFT/{hour}", at_hour, {"category": "THEFT", "hour": hour})
        save_entries(city.db, [entry])
        for lon, lat in ((-87.8, 42.0), (-87.6, 41.8)):
            query = {"name": entry.name, "against": "parent", "lon": lon, "lat": lat}
            ratio = at_hour.value(lon, lat) / theft.value(lon, lat)
            shown = city.site.get("/api/readout", params=query).json()["shown"]
            assert shown == pytest.approx(ratio, abs=1e-5)
    assert city.site.get("/api/layer?name=own/THEFT/00").json()["parent"] == "all THEFT"
    city.db.drop_collection("own")


def test_risk_and_change_are_layers(browser, city):
    risk, change = city.results["risk"], city.results["change"]
    with visit(browser, city.site, "result=risk&at=-87.69,41.9,13") as page:
        assert tile_query(page)["result"] == ["risk"]
        expect(page.locator("#unit")).to_have_text("relative risk")
        expect(page.locator("#places li")).to_have_count(len(risk.rows))
        expect(page.locator("#places li").first).to_contain_text("In Harbour")
        point = middle_of(risk.surface, *HOT)
        shown = pointed_at(page, *point, "relative risk")
        assert 3 < shown == pytest.approx(risk.surface.intensity(*point), rel=0.01)

        page.get_by_role("button", name="change Change").click()
        expect(page.locator("#map .filled")).to_have_count(4)
        settle(page)
        expect(page.locator(".density")).to_have_count(0)
        page.mouse.click(*pixel_of(page, *HOT))
        row = next(row for row in change.rows if row["place"] == "Harbour")
        words = f"Harbour×{row['ratio']:.3g}{row['before']:.0f} events before · "
        words += f"{row['observed']:.0f} after"
        expect(page.locator(".leaflet-popup")).to_contain_text(words)
        expect(page.locator(".leaflet-popup")).to_contain_text(f"95%: {row['low']:.3g} to")


def test_a_forecast_shows_its_sum_or_one_part_with_intervals(browser, city):
    rows = {r["name"]: r for r in city.results["week"].rows if r["place"] == "Harbour"}
    with visit(browser, city.site, "result=week") as page:
        first = page.locator("#places li").first
        total = sum(row["expected"] for row in rows.values())
        expect(first).to_have_text(f"Harbour{total:.3g} expected")
        expect(page.locator("#unit")).to_have_text("expected events in 7 days from 2016-12-05")
        page.get_by_label("Part of the result").select_option("THEFT")
        theft = rows["crimes_forecast/THEFT"]
        expect(first).to_contain_text(f"95%: {theft['low']:g} to {theft['high']:g}")
        name, text = downloaded(page, "GeoJSON")
        assert name == "Forecast-THEFT-7-days-from-2016-12-05.geojson"
        saved = json.loads(text)["features"][0]["properties"]
        assert (saved["number"], saved["place"], saved["high"]) == (1, "Harbour", theft["high"])
        assert "Expect" not in json.loads(text)["description"]  # which is said of all the parts
        assert downloaded(page, "Picture")[0] == name.replace("geojson", "png")

        page.get_by_role("button", name="whole Forecast").click()
        assert tile_query(page)["collection"] == ["crimes_forecast"]
        whole = city.results["whole"].params["total"]
        expect(first).to_contain_text(f"95%: {whole['low']:g} to {whole['high']:g}")
        page.get_by_label("Search densities").fill("crimes_forecast theft")
        page.keyboard.press("Enter")
        expect(page.locator("#facts")).to_contain_text("expected in the 7 days from 2016-12-05")


def test_patches_lie_over_their_density_or_any_other(browser, city):
    with visit(browser, city.site, "name=crimes/FRAUD/Mon/00") as page:
        page.get_by_label(f"Lay {MARKUP} over the map").click()
        expect(page.locator("#places li")).to_have_count(len(city.results[MARKUP].rows))
        assert tile_query(page)["name"] == ["crimes/FRAUD/Mon/00"]
        page.get_by_role("button", name="Patrol patches").click()
        assert tile_query(page)["name"] == ["crimes/THEFT/Sat/12"]
        page.locator("#places li button").first.press("Enter")
        expect(page.locator(".leaflet-popup")).to_contain_text("Patch 1 · Harbour")
        expect(page.locator("#map .number").first).to_have_text("1")
        assert page.locator("[onerror]").count() == 0


def test_what_is_on_show_is_downloaded(browser, city):
    theft = city.db["crimes/THEFT/Sat/12"].fetch()
    view = "name=crimes/THEFT/Sat/12&result=change&at=-87.72,41.88,15&regions=unnamed"
    with visit(browser, city.site, view) as page:
        name, text = downloaded(page, "GeoJSON")
        assert re.fullmatch(r"THEFT-Saturday-12-00-24-00-[\w-]+\.geojson", name)
        features = json.loads(text)["features"]
        squares = [f for f in features if f["properties"]["layer"] == "density"]
        shapes = [shapely.geometry.shape(square["geometry"]) for square in squares]
        middles = shapely.get_coordinates(shapely.centroid(shapes))
        intensities = [square["properties"]["intensity"] for square in squares]
        np.testing.assert_allclose(intensities, theft.intensity(*middles.T))
        assert shapely.union_all(shapes).contains(shapely.Point(HOT).buffer(0.01))
        assert len(squares) < len(theft.pieces().z)
        assert [f["properties"]["place"] for f in features[len(squares) :]] == ["Harbour"]

        name, png = downloaded(page, "Picture")
        picture, screen = pixels(png)[::2, ::2], pixels(page.locator("#map").screenshot())
        assert name.endswith(".png")
        clear = np.s_[150:750, 100:550]  # of the tools and the cards
        assert np.abs(picture[clear] - screen[clear]).mean() < 1
        ramp = pixels(page.locator("#ramp").screenshot())
        assert np.abs(picture[827, 730] - ramp[5, ramp.shape[1] // 2]).max() <= 3  # their middles


def test_a_downloaded_picture_has_a_key_to_its_numbers(browser, city):
    with visit(browser, city.site, "result=risk") as page:
        page.evaluate(
            """() => {
                const { prototype } = CanvasRenderingContext2D, { fillText } = prototype;
                window.written = [];
                prototype.fillText = function (...given) {
                    written.push(given[0]);
                    fillText.apply(this, given);
                };
            }"""
        )
        downloaded(page, "Picture")
        written, result = page.evaluate("written"), city.results["risk"]
        assert result.params["note"] in " ".join(written)
        key = written[written.index("In Harbour") - 1 :][:3]
        assert key[0] == "1"
        assert key[2].startswith(
            f"×{result.rows[0]['ratio']:.3g} · {result.rows[0]['observed']:,.0f} events"
        )


def test_a_class_at_any_hour_has_a_slider_of_hours(browser, city):
    with visit(browser, city.site, 'collection=crimes&labels={"category":"THEFT"}') as page:
        expect(page.locator("#step")).to_have_text("any hour")
        whole = tile_query(page)
        page.locator("#slider").press("ArrowRight")
        expect(page.locator("#chips")).to_have_text("THEFT · 00:00–12:00")
        assert float(tile_query(page)["high"][0]) < 0.8 * float(whole["high"][0])
        page.locator("#slider").press("ArrowLeft")
        expect(page.locator("#chips")).to_have_text("THEFT")
        assert tile_query(page) == whole


def test_a_forecast_of_one_class_says_which(browser, city):
    with visit(browser, city.site, "name=next") as page:
        expect(page.locator("#chips")).to_have_text("next · THEFT")
        expect(page.locator("#unit")).to_contain_text("in 2016-12-05 to 2016-12-11 (7 days)")


def test_a_box_on_a_result_says_why_it_has_no_answer_and_can_be_closed(browser, city):
    with visit(browser, city.site, "result=change&box=-87.73,41.87,-87.71,41.89") as page:
        expect(page.get_by_role("button", name="Measure")).to_be_disabled()
        expect(page.locator("#details")).to_contain_text("Choose one from the layers")
        page.locator("#details").get_by_label("Close").click()
        assert "box" not in view_of(page)
        expect(page.locator(".leaflet-marker-pane path")).to_have_count(0)


def test_a_click_on_an_overlay_asks_what_is_likeliest_and_a_search_finds_a_region(browser, city):
    with visit(browser, city.site, "name=crimes/THEFT/Sat/12&result=change") as page:
        page.mouse.click(*pixel_of(page, *HOT))
        expect(page.locator("#ranked .name")).to_have_text(["THEFT", "FRAUD"])
        expect(page.locator("#details .place b")).to_have_text(["Harbour"])
        page.get_by_label("Search densities").fill("hill")
        expect(page.locator("#results li")).to_have_text(["Hill"])
        page.keyboard.press("Enter")
        expect(page).to_have_url(re.compile(r"at=-87\.6[6-9]\d*,41\.9[12]"))


def test_lines_points_classes_and_a_chart_need_only_be_declared(browser, city):
    with visit(browser, city.site, "result=roads") as page:
        expect(page.locator("#map path.leaflet-interactive")).to_have_count(25)
        expect(page.locator("#map .number")).to_have_count(20)
        page.mouse.click(*pixel_of(page, 2.36, 48.82))
        expect(page.locator(".leaflet-popup")).to_contain_text("The crossing26 holes")
        page.get_by_role("button", name="trial Trial").click()
        expect(page.locator("#ticks span")).to_have_text(["treated", "control"])
        expect(page.locator("#places svg polyline")).to_have_count(2)
