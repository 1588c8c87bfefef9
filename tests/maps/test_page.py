"""The page in headless Chromium. It may reach nothing but the test's own loopback servers."""

import io
from contextlib import contextmanager
from urllib.parse import parse_qs, quote, urlsplit

import numpy as np
import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect
from psycopg.types.json import Jsonb
from starlette.responses import Response

from pyquad import Density
from tests.maps.conftest import MARKUP, chromium, map_server, running

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running_browser:
        yield running_browser


@contextmanager
def visit(browser, site, view="", *, width=1200, errors=()):
    """Open the page. Afterwards, its console may hold only errors that match `errors`."""
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.set_default_timeout(30_000)
    logged, requested = [], []
    page.on("console", lambda line: line.type in ("error", "warning") and logged.append(line.text))
    page.on("pageerror", lambda error: logged.append(str(error)))
    page.on("request", lambda request: requested.append(request.url))
    page.goto(f"{site.base_url}/#{view}")
    settle(page)
    yield page
    page.close()
    assert [line for line in logged if not any(error in line for error in errors)] == []
    assert {urlsplit(url).hostname for url in requested if url.startswith("http")} == {"127.0.0.1"}


def settle(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")


def view_of(page):
    settle(page)
    return parse_qs(urlsplit(page.evaluate("location.href")).fragment)


def tile_query(page):
    settle(page)
    return parse_qs(urlsplit(page.locator(".density img").first.get_attribute("src")).query)


def shown_number(page):
    return float(page.locator("#details strong").inner_text().replace(",", "").removesuffix("%"))


def test_pick_combine_slide_click_and_measure(browser, site, town):
    with visit(browser, site) as page:
        page.get_by_label("Search densities").fill("theft 00")
        expect(page.locator("#results li")).to_have_count(1)
        page.locator("#results .pick").click()
        assert tile_query(page)["name"] == ["town/THEFT/00"]
        expect(page.locator("#unit")).to_contain_text("events per km²")

        page.get_by_label("Search densities").fill("battery")
        page.get_by_label("Combine with town/BATTERY/00").click()
        before = tile_query(page)
        assert before["union"] == ['["town/THEFT/00","town/BATTERY/00"]']

        page.locator("#slider").press("ArrowRight")
        expect(page.locator("#step")).to_have_text("08")
        after = tile_query(page)
        assert after["union"] == ['["town/THEFT/08","town/BATTERY/08"]']
        assert (after["low"], after["high"]) == (before["low"], before["high"])

        theft, battery = town["THEFT", "08"], town["BATTERY", "08"]
        page.mouse.click(760, 390)
        expect(page.locator("#ranked")).to_contain_text("BATTERY")
        point = list(map(float, view_of(page)["point"][0].split(",")))
        expected = (theft[0] | battery[0]).intensity(*point)
        assert 0 < shown_number(page) == pytest.approx(expected, rel=0.01)

        page.get_by_role("button", name="Intersection").click()
        expect(page.locator("#unit")).to_contain_text("probability per km²")
        assert "intersection" in tile_query(page)

        page.get_by_role("button", name="Measure").click()
        page.mouse.move(640, 250)
        page.mouse.down()
        page.mouse.move(800, 420)
        page.mouse.up()
        expect(page.locator("#details")).to_contain_text("of the mass")
        view, mass = view_of(page), shown_number(page)
        box = map(float, view["box"][0].split(","))
        assert 0 < mass == pytest.approx(100 * (theft[1] & battery[1]).mass(*box), rel=0.01)

        page.reload()
        assert view_of(page) == view
        assert shown_number(page) == mass
        expect(page.locator("#step")).to_have_text("08")
        pixels = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
        assert (np.ptp(pixels[100:500, 400:850], axis=2) > 40).mean() > 0.05  # the map has colour


def test_markup_in_a_label_stays_text(browser, site):
    name = f"town/{MARKUP}/00"
    with visit(browser, site, f"name={quote(name)}&slider=category&point=-87.7,41.9") as page:
        expect(page.locator("#chips .name")).to_have_text(name)
        expect(page.locator("#step")).to_have_text(MARKUP)
        expect(page.locator("#results")).to_contain_text(name)
        expect(page.locator("#ranked")).to_contain_text(MARKUP)
        assert page.locator("[onerror]").count() == 0
        assert page.title() == f"{name} · pyquad"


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
        expect(page.locator("#details")).to_contain_text("of the mass")
        assert view_of(page)["at"] == before["at"]


def test_an_unknown_name_in_the_url_is_reported_and_recovered_from(browser, site):
    with visit(browser, site, f"name={quote(MARKUP)}&at=x", errors=["404"]) as page:
        expect(page.get_by_role("alert")).to_have_text(f"There is no density named '{MARKUP}'.")
        page.locator("#results .pick").first.click()
        expect(page.get_by_role("alert")).to_be_hidden()
        assert "name" in tile_query(page)


def test_at_phone_width_the_map_has_the_screen(browser, site):
    with visit(browser, site, "at=-87.7,41.97,10", width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#map").bounding_box()["height"] > 600
        page.mouse.click(180, 520)  # where the card will open
        expect(page.locator("#ranked")).to_be_visible()
        settle(page)
        mark = page.locator("#map path[fill='#fff']").bounding_box()
        assert mark["y"] + mark["height"] < page.locator("#details").bounding_box()["y"]
        page.get_by_label("Search densities").fill("battery 16")
        expect(page.locator("#results")).to_be_visible()
        page.keyboard.press("Enter")
        expect(page.locator("#chips .name")).to_have_text("town/BATTERY/16")
        expect(page.locator("#results")).to_be_hidden()


def test_a_point_far_below_the_scale_is_not_ranked(browser, db, url):
    city = Density.from_tiles([8, 12], [65, 1050], [95, 1522], [1e-7, 1], total=1000)
    db.save("c/a", city, labels={"category": "a"})
    with map_server(url) as site, visit(browser, site, "name=c/a&point=-88.5,41.2") as page:
        expect(page.locator("#details")).to_contain_text("Next to no events here")
        expect(page.locator("#ranked")).to_have_count(0)


def test_alarms_are_listed_and_outlined(browser, db, url):
    execute = db.connection.execute
    execute(
        """INSERT INTO pyquad.watches (name, every, last_period, params)
           VALUES ('weekly', 'week', '2017-03-06', '{}')"""
    )
    for number in (0, 1):
        place = shapely.box(-87.7 + number / 100, 41.9, -87.7 + (number + 1) / 100, 41.91)
        execute(
            """INSERT INTO pyquad.watch_places (watch, place_number, place, geojson)
               VALUES ('weekly', %s, '', %s)""",
            [number, Jsonb(place.__geo_interface__)],
        )
        execute(
            """INSERT INTO pyquad.watch_alarms (watch, alarm, place_number, period, start, category,
                                                direction, observed, expected, score)
               VALUES ('weekly', 1, %s, '2017-03-06', '2017-02-27', %s, 'up', 20, 4, 9)""",
            [number, MARKUP],
        )
    with map_server(url) as site, visit(browser, site) as page:
        expect(page.locator("#matches")).to_contain_text("Nothing is stored yet")
        page.locator("#watch").select_option("weekly")
        page.locator("#alarms li button").click()
        popup = page.locator(".leaflet-popup")
        expect(popup).to_contain_text(f"{MARKUP} up, 2017-03-06")
        expect(popup).to_contain_text("40 against 8 expected")
        assert page.locator("path.leaflet-interactive").count() == 1
        assert page.locator("[onerror]").count() == 0
        lon, lat, _ = map(float, view_of(page)["at"][0].split(","))
        assert (lon, lat) == pytest.approx((-87.69, 41.905), abs=0.01)


@pytest.mark.parametrize("reachable", [True, False])
def test_the_base_map_is_there_only_if_it_can_be_had(browser, town_url, reachable):
    street = io.BytesIO()
    Image.new("L", (256, 256), 200).save(street, "PNG")
    reply = Response(street.getvalue()) if reachable else Response(status_code=503)

    async def streets(scope, receive, send):
        if scope["type"] == "http":
            await reply(scope, receive, send)

    with (
        running(streets) as other,
        map_server(
            town_url, basemap=f"{other.base_url}/{{z}}/{{x}}/{{y}}", attribution=MARKUP
        ) as site,
        visit(browser, site, errors=[] if reachable else ["503"]) as page,
    ):
        expect(page.locator(".density .leaflet-tile-loaded").first).to_be_attached()
        if reachable:
            expect(page.locator(".base .leaflet-tile-loaded").first).to_be_attached()
            expect(page.locator(".leaflet-control-attribution")).to_have_text(MARKUP)
        else:
            expect(page.locator(".base")).to_have_count(0)
