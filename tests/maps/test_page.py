"""The page in headless Chromium: densities, and what can be asked of them."""

import io
import re
from contextlib import contextmanager
from urllib.parse import quote

import numpy as np
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect
from psycopg.types.json import Jsonb
from starlette.responses import Response

from pyquad import Density, tiles
from tests.maps.conftest import MARKUP, map_server, running
from tests.maps.visiting import (
    boxes_of,
    downloaded,
    pixel_of,
    pixels,
    settle,
    shown_number,
    tile_query,
    view_of,
    visit,
)


def test_pick_combine_slide_click_and_measure(browser, site, town):
    with visit(browser, site, "at=-87.7,41.9,11") as page:
        page.get_by_label("Search densities").press_sequentially("theft 00")
        expect(page.locator("#results li")).to_have_count(1)
        page.locator("#results .pick").click()
        assert tile_query(page)["name"] == ["town/THEFT/00"]
        expect(page.locator("#unit")).to_contain_text("events per km²")

        page.get_by_label("Search densities").fill("battery")
        page.locator("#results").get_by_label("Combine with town/BATTERY/00").click()
        before = tile_query(page)
        assert before["union"] == ['["town/THEFT/00","town/BATTERY/00"]']

        page.locator("#slider").press("ArrowRight")
        expect(page.locator("#step")).to_have_text("from 08:00")
        after = tile_query(page)
        assert after["union"] == ['["town/THEFT/08","town/BATTERY/08"]']
        assert (after["low"], after["high"]) == (before["low"], before["high"])

        theft, battery = town["THEFT", "08"], town["BATTERY", "08"]
        page.mouse.click(*pixel_of(page, -87.7, 41.9))
        expect(page.locator("#ranked")).to_contain_text("BATTERY")
        point = list(map(float, view_of(page)["point"][0].split(",")))
        expected = (theft[0] | battery[0]).intensity(*point)
        assert 0 < shown_number(page) == pytest.approx(expected, rel=0.01)

        page.get_by_role("button", name="Intersection").click()
        expect(page.locator("#unit")).to_contain_text("probability per km²")
        assert "intersection" in tile_query(page)

        page.get_by_role("button", name="Measure").click()
        page.mouse.move(*pixel_of(page, -87.72, 41.91))
        page.mouse.down()
        page.mouse.move(1190, 700, steps=4)  # over the cards
        page.mouse.up()
        assert page.evaluate("String(getSelection())") == ""
        expect(page.locator("#details")).to_contain_text("of the probability")
        view, mass = view_of(page), shown_number(page)
        box = map(float, view["box"][0].split(","))
        assert 0 < mass == pytest.approx(100 * (theft[1] & battery[1]).mass(*box), rel=0.01)

        page.reload()
        assert view_of(page) == view
        assert shown_number(page) == mass
        expect(page.locator("#step")).to_have_text("from 08:00")
        seen = pixels(page.screenshot())[100:700, 350:850]
        assert (np.ptp(seen, axis=2) > 40).mean() > 0.05  # the map has colour


def test_markup_in_a_label_stays_text(browser, site):
    name = f"town/{MARKUP}/00"
    with visit(browser, site, f"name={quote(name)}&slider=category&point=-87.7,41.9") as page:
        expect(page.locator("#chips .name")).to_have_text(f"{MARKUP}/00")
        expect(page.locator("#step")).to_have_text(MARKUP)
        expect(page.locator("#catalogue")).to_contain_text(MARKUP)
        expect(page.locator("#ranked")).to_contain_text(MARKUP)
        assert page.locator("[onerror]").count() == 0
        assert page.title() == f"{MARKUP}/00 · pyquad"


def test_play_steps_and_shift_drags_a_box(browser, site):
    with visit(browser, site, "name=town/THEFT/16") as page:
        page.get_by_label("Play").click()
        page.wait_for_url(lambda url: "name=town/THEFT/0" in url)
        page.get_by_label("Play").click()
        before = view_of(page)
        page.keyboard.down("Shift")
        page.mouse.move(500, 300)
        page.mouse.down()
        page.mouse.move(700, 500)
        page.mouse.up()
        expect(page.locator("#details")).to_contain_text(
            "an estimate from the density, and not a count"
        )
        assert view_of(page)["at"] == before["at"]


def test_an_unknown_name_in_the_url_is_reported_and_recovered_from(browser, site):
    with visit(browser, site, f"name={quote(MARKUP)}&at=x", errors=["404"]) as page:
        expect(page.get_by_role("alert")).to_have_text(f"There is no density named '{MARKUP}'.")
        page.get_by_label("Search densities").fill("theft")
        page.locator("#results .pick").first.click()
        expect(page.get_by_role("alert")).to_be_hidden()
        assert "name" in tile_query(page)


def test_at_phone_width_the_map_has_the_screen(browser, site):
    with visit(browser, site, "at=-87.7,42.1,10", width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#map").bounding_box()["height"] > 600
        sheet = page.locator("#cards")
        page.mouse.click(180, sheet.bounding_box()["y"] - 5)  # where the card will open
        expect(page.locator("#details strong")).to_be_visible()
        settle(page)
        assert sheet.bounding_box()["height"] < page.locator("#map").bounding_box()["height"] / 4
        mark = page.locator("#map path[fill='#fff']").bounding_box()
        assert mark["y"] + mark["height"] < page.locator("#details").bounding_box()["y"]
        page.locator("#details").get_by_label("More").click()
        expect(page.locator("#ranked")).to_be_visible()
        page.get_by_role("button", name="Layers").click()
        expect(page.locator("#catalogue")).to_be_visible()
        page.get_by_label("Search densities").fill("battery 16")
        expect(page.locator("#results")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.locator("#chips .name")).to_have_text("BATTERY/16")
        expect(page.locator("#results")).to_be_hidden()


def test_a_point_far_below_the_scale_is_not_ranked(browser, db, url):
    city = Density.from_tiles([8, 12], [65, 1050], [95, 1522], [1e-7, 1], total=1000)
    db.save("c/a", city, labels={"category": "a"})
    with map_server(url) as site, visit(browser, site, "name=c/a&point=-88.5,41.2") as page:
        expect(page.locator("#details")).to_contain_text("Next to no events here")
        expect(page.locator("#ranked")).to_have_count(0)


def test_alarms_are_numbered_placed_and_all_within_reach(browser, db, url):
    execute = db.connection.execute
    execute(
        """INSERT INTO pyquad.watches (name, every, last_period, params)
           VALUES ('weekly', 'week', '2017-03-06', '{}')"""
    )
    # The middle of the horseshoe's box is outside it.
    horseshoe = shapely.box(-87.7, 41.9, -87.64, 41.96) - shapely.box(-87.69, 41.91, -87.6, 41.95)
    for number, (name, shape) in enumerate({"Bay": horseshoe, MARKUP: horseshoe}.items()):
        execute(
            """INSERT INTO pyquad.watch_places (watch, place_number, place, geojson)
               VALUES ('weekly', %s, %s, %s)""",
            [number, name, Jsonb(shape.__geo_interface__)],
        )
    execute(
        """INSERT INTO pyquad.watch_alarms (watch, alarm, place_number, period, start, category,
                                            direction, observed, expected, score)
           SELECT 'weekly', alarm, place, '2017-03-06', '2017-02-27', 'THEFT', 'up',
                  20 + place, 4, 9
           FROM generate_series(1, 21) AS alarm, generate_series(0, 1) AS place"""
    )
    with map_server(url) as site, visit(browser, site) as page:
        expect(page.locator("#catalogue")).to_contain_text("Nothing is stored yet")
        page.get_by_label("Lay the alarms of weekly").click()
        expect(page.locator("#alarms h2")).to_have_text("1 to 20 of 21 alarms")
        settle(page)
        boxes = [
            shapely.box(b["x"], b["y"], b["x"] + 16, b["y"] + 16) for b in boxes_of(page, ".number")
        ]
        assert shapely.union_all(boxes).area == pytest.approx(20 * 16**2)

        page.get_by_role("button", name="Older").click()
        expect(page.locator("#map .number")).to_have_text(["1"])
        (box,) = boxes_of(page, ".number")
        ring = [pixel_of(page, *corner) for corner in horseshoe.exterior.coords]
        assert shapely.Polygon(ring).contains(shapely.Point(box["x"] + 8, box["y"] + 8))
        page.locator("#alarms li button").click()
        words = f"THEFT up2017-03-06{MARKUP}, Bay · 41 against 8 expected in 2 weeks"
        expect(page.locator(".leaflet-popup")).to_contain_text(words)
        assert page.locator("path.leaflet-interactive").count() == 1
        assert page.locator("[onerror]").count() == 0


@contextmanager
def tile_server(status, headers):
    """Serve a base map whose every tile has a grey that says which it is."""
    asked = []

    async def streets(scope, receive, send):
        if scope["type"] == "http":
            z, x, y = map(int, scope["path"].removesuffix(".png").split("/")[1:])
            asked.append((z, x, y))
            png = io.BytesIO()
            Image.new("L", (256, 256), 60 + 80 * ((x + y) % 2)).save(png, "PNG")
            reply = Response(png.getvalue() * (status == 200), status, headers, "image/png")
            await reply(scope, receive, send)

    with running(streets) as server:
        yield f"{server.base_url}/{{z}}/{{x}}/{{y}}.png", asked


@pytest.mark.parametrize("may_be_copied", [True, False])
def test_the_base_map_is_on_the_page_and_in_its_picture(browser, town_url, may_be_copied):
    headers = {"Access-Control-Allow-Origin": "*"} if may_be_copied else {}
    errors = [] if may_be_copied else ["CORS", "ERR_FAILED"]
    with (
        tile_server(200, headers) as (basemap, asked),
        map_server(town_url, basemap=basemap, attribution=MARKUP) as site,
        visit(browser, site, "name=town/THEFT/00&at=-87.7,42,9", errors=errors) as page,
    ):
        expect(page.locator(".base img:not(.leaflet-tile-loaded)")).to_have_count(0)
        expect(page.locator(".leaflet-control-attribution")).to_have_text(MARKUP)
        assert {z for z, _, _ in asked} == {9}
        screen = pixels(page.locator("#map").screenshot())
        picture = pixels(downloaded(page, "Picture")[1])[::2, ::2]
        greys = []
        for x in (130, 131):  # two tiles south of the town
            column, row = np.rint(pixel_of(page, *map(float, tiles.center(9, x, 191)))).astype(int)
            greys.append([image[row, column - 300, 0] for image in (screen, picture)])
        (light, light_copy), (dark, dark_copy) = greys
        assert light > dark + 50
        if may_be_copied:
            assert np.abs(picture[150:750, 100:550] - screen[150:750, 100:550]).mean() < 1
            expect(page.get_by_role("alert")).to_be_hidden()
        else:
            assert light_copy == dark_copy
            expect(page.get_by_role("alert")).to_contain_text("The picture has no base map")


def test_without_its_base_map_a_wide_view_has_a_coast(browser, town_url):
    with (
        tile_server(503, {}) as (basemap, _),
        map_server(town_url, basemap=basemap) as site,
        visit(browser, site, "name=town/THEFT/00&at=-8,40,6", errors=["503"]) as page,
    ):
        expect(page.locator(".base")).to_have_count(0)
        expect(page.locator(".ground img").first).to_be_attached()
        expect(page.locator(".ground img:not(.leaflet-tile-loaded)")).to_have_count(0)
        seen = pixels(page.screenshot())
        sea, land = (seen[int(y), int(x)] for x, y in (pixel_of(page, n, 39) for n in (-11, -5)))
        assert sea[2] - sea[0] > 15 > land[2] - land[0]


def test_a_card_that_is_closed_while_unfolded_gives_the_others_back(browser, site):
    with visit(browser, site, "name=town/THEFT/00&point=-87.7,41.9", width=360) as page:
        page.locator("#details").get_by_label("More").click()
        expect(page.locator("#key")).to_be_hidden()
        page.locator("#details").get_by_label("Close").click()
        expect(page.locator("#legend")).to_be_visible()
        for words in ("Show all", "Measure", "Download"):
            (box,) = boxes_of(page, f"#tools span:text-is('{words}')")
            assert (
                page.get_by_text(words, exact=True).evaluate("n => getComputedStyle(n).clipPath")
                == "none"
            )
            assert box["x"] + box["width"] < 360


def test_each_class_has_its_own_scale_and_the_next_layer_its_own_slider(browser, db, url):
    for name, total in (("common", 60_000), ("rare", 3)):
        city = Density.from_tiles([10, 12], [262, 1050], [380, 1522], [1, 9], total)
        db.save(f"c/{name}", city, labels={"category": name})
    with map_server(url) as site, visit(browser, site) as page:
        alone = tile_query(page)
        expect(page.locator("#ticks span").last).to_have_text(re.compile(r"^[\d,]+ or more$"))
        page.get_by_label("Label to step through").select_option("Category")
        expect(page.locator("#step")).to_have_text("common")
        assert tile_query(page) == alone
        page.locator("#slider").press("ArrowRight")
        expect(page.locator("#step")).to_have_text("rare")
        ratio = float(tile_query(page)["high"][0]) / float(alone["high"][0])
        assert ratio == pytest.approx(3 / 60_000, rel=0.01)
        page.locator("#catalogue .pick").filter(has_text="common").click()
        expect(page.locator("#slider")).to_be_hidden()


def test_the_page_follows_a_refit_and_outlasts_a_failed_request(browser, db, url):
    db["c/a"] = db["c/b"] = Density.from_tiles([10], [262], [380], [1], total=1000)
    with map_server(url) as site, visit(browser, site, "name=c/a", errors=["ERR_FAILED"]) as page:
        before = tile_query(page)
        db["c/a"] = db["new"] = Density.from_tiles([10], [262], [380], [1], total=7000)
        page.mouse.click(*pixel_of(page, -87.7, 41.9))
        expect(page.locator("#facts")).to_contain_text("7,000 events")
        expect(page.locator("#catalogue .pick[aria-current=true]")).to_have_text("a7,000")
        expect(page.locator("#catalogue summary .name")).to_have_text(["c", "new"])
        assert shown_number(page) == pytest.approx(db["c/a"].intensity(-87.7, 41.9), rel=0.01)
        after = tile_query(page)
        assert float(after["high"][0]) == pytest.approx(7 * float(before["high"][0]), rel=0.01)

        page.route("**/api/point*", lambda route: route.abort(), times=1)
        page.mouse.click(*pixel_of(page, -87.75, 41.9))
        expect(page.locator("#details")).to_contain_text("does not answer")
        page.route("**/api/layer*", lambda route: route.abort(), times=1)
        page.locator("#catalogue .pick[title='c/b']").click()
        expect(page.get_by_role("alert")).to_contain_text("does not answer")
        assert (view_of(page)["name"], tile_query(page)) == (["c/a"], after)
        expect(page.locator("#legend")).to_be_visible()

        page.route("**/tiles/**", lambda route: route.abort(), times=1)
        page.locator("#catalogue .pick[title='c/b']").click()
        expect(page.locator(".density .leaflet-tile-loaded[src$=again]")).to_have_count(1)
        expect(page.get_by_role("alert")).to_be_hidden()


def test_back_leads_to_the_layer_before_and_one_tab_to_the_map(browser, site):
    with visit(browser, site, "name=town/THEFT/00") as page:
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        expect(page.locator("#map")).to_be_focused()
        page.locator("#catalogue .pick").filter(has_text="BATTERY").click()
        settle(page)
        page.locator("#slider").press("ArrowRight")
        assert view_of(page)["name"] == ["town/BATTERY/08"]
        page.go_back()
        expect(page.locator("#chips .name")).to_have_text("THEFT/00")
        settle(page)
        page.go_forward()
        expect(page.locator("#chips .name")).to_have_text("BATTERY/08")


def test_the_list_keeps_its_order_while_the_hours_pass(browser, db, url):
    for category, totals in {"A": (9, 1), "B": (5, 7)}.items():
        for hour, total in zip(("00", "12"), totals, strict=True):
            density = Density.from_tiles([10], [262], [380], [1], total)
            db.save(f"c/{category}/{hour}", density, labels={"category": category, "hour": hour})
    with map_server(url) as site, visit(browser, site, "name=c/A/00") as page:
        rows = page.locator("#catalogue .pick")
        expect(rows).to_have_text(["All together14", "A9", "B5"])
        page.locator("#slider").press("ArrowRight")
        expect(rows).to_have_text(["All together8", "A1", "B7"])


def test_the_legend_and_the_tiles_follow_the_zoom(browser, db, url):
    x, y = np.add([[525 << 10], [761 << 10]], np.random.default_rng(0).integers(0, 1024, (2, 50)))
    period = {"since": "2016-01-01", "until": "2017-01-01"}
    addresses = Density.from_tiles([21] * 50, x, y, [1] * 50, total=500)
    db.save("a", addresses, params={"period": period})
    lon, lat = tiles.center(21, x[0], y[0])
    view = f"name=a&at={lon},{lat},15&point={lon},{lat}"
    with map_server(url) as site, visit(browser, site, view) as page:
        expect(page.locator("#unit")).to_contain_text(
            "in 2016 (366 days) mean over squares of 28 m"
        )
        far, high = shown_number(page), float(tile_query(page)["high"][0])
        page.get_by_label("Zoom in").click()
        expect(page.locator("#unit")).to_have_text(
            "events per km² in 2016 (366 days), on a log scale"
        )
        expect(page.locator("#details")).not_to_contain_text("mean")
        assert shown_number(page) == pytest.approx(4 * far, rel=0.01)
        expect(page.locator(".density img[src*='tiles/15/']")).to_have_count(0)
        assert float(tile_query(page)["high"][0]) == pytest.approx(4 * high, rel=0.01)


def test_a_union_does_not_pass_for_the_intersection_while_that_loads(browser, site):
    with visit(browser, site, "name=town/THEFT/00&name=town/BATTERY/00") as page:
        loading, held = page.get_by_role("status").filter(has_text="Loading"), []
        expect(loading).to_be_hidden()
        page.route("**/tiles/**", lambda route: held.append(route))
        page.get_by_role("button", name="Intersection").click()
        expect(loading).to_be_visible()
        expect(page.locator(".density")).to_have_count(2)
        expect(page.locator(".density > div").first).to_have_css("opacity", "0.2")
        page.unroute("**/tiles/**")  # which lets those held go on
        expect(loading).to_be_hidden()
        assert "intersection" in tile_query(page)
        expect(page.locator(".density > div")).to_have_css("opacity", "1")


def test_the_keyboard_chooses_asks_and_measures(browser, site, town):
    with visit(browser, site, "name=town/THEFT/00&at=-87.7,41.9,11") as page:
        page.get_by_label("Combine with town/BATTERY/00").press("Enter")
        assert view_of(page)["name"] == ["town/THEFT/00", "town/BATTERY/00"]
        expect(page.get_by_label("Combine with town/BATTERY/00")).to_be_focused()
        page.get_by_label("Remove town/THEFT/00").press("Enter")
        expect(page.get_by_label("Remove town/BATTERY/00")).to_be_focused()
        page.locator("#map").press("Enter")
        expected = town["BATTERY", "00"][0].intensity(-87.7, 41.9)
        assert shown_number(page) == pytest.approx(expected, rel=0.01)
        page.get_by_role("button", name="Measure").press("Enter")
        page.locator("#map").press("Enter")
        box = map(float, view_of(page)["box"][0].split(","))
        grid = town["BATTERY", "00"][1]
        assert shown_number(page) == pytest.approx(grid.total * grid.mass(*box), rel=0.01)


def test_opacity_lightens_the_colours_and_is_kept_in_the_url(browser, site):
    with visit(browser, site, "name=town/THEFT/00") as page:
        x, y = map(round, pixel_of(page, -87.7, 41.9))
        paper, full = pixels(page.screenshot())[[790, y], [800, x]]
        page.get_by_label("Opacity").fill("0.5")
        assert view_of(page)["opacity"] == ["0.5"]
        page.reload()
        settle(page)
        assert np.abs(full - paper).max() > 30
        assert np.abs(pixels(page.screenshot())[y, x] - (full + paper) / 2).max() <= 2
