"""Driving the page in Chromium. It may reach nothing but the test's own loopback servers."""

import io
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import mercantile
import numpy as np
from PIL import Image
from playwright.sync_api import expect

expect.set_options(timeout=30_000)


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


def pixel_of(page, lon, lat):
    """Give the place in the window of a point, from where the URL says the map is."""
    *middle, zoom = map(float, view_of(page)["at"][0].split(","))
    frame = page.locator("#map").bounding_box()
    (x, y), (x0, y0) = (np.array(mercantile.xy(*at)) for at in ((lon, lat), middle))
    per_metre = 256 * 2**zoom / mercantile.CE
    return (
        frame["x"] + frame["width"] / 2 + (x - x0) * per_metre,
        frame["y"] + frame["height"] / 2 - (y - y0) * per_metre,
    )


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def downloaded(page, what):
    page.locator("#download summary").press("Enter")
    with page.expect_download() as download:
        page.get_by_role("button", name=what).click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def boxes_of(page, selector):
    return [node.bounding_box() for node in page.locator(selector).all()]
