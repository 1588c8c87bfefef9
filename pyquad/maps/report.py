"""A result as one HTML page that needs no other file: its picture, its table and its cautions."""

import base64
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from html import escape
from pathlib import Path

from pyquad.errors import MissingExtraError
from pyquad.maps.boundary import Boundary
from pyquad.results.presentation import Place, Presentation, figure_columns
from pyquad.results.result import Result
from pyquad.results.table import Table

ROWS_ON_A_PAGE, ROWS_IN_A_NOTEBOOK = 200, 20
_STYLE = Path(__file__).with_name("static") / "report.css"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(result: Result, boundary: Boundary | None) -> str:
    from pyquad.maps.regions import presented

    shown = presented(result, boundary)
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"{_tag('title', shown.title)}\n</head>\n<body>\n"
        f"{_article(shown, _picture(shown, boundary, 170), ROWS_ON_A_PAGE)}\n</body>\n</html>\n"
    )


def fragment(result: Result) -> str:
    """Give the same for a notebook, which does without the picture if it cannot be drawn."""
    shown, picture = Presentation(result), ""
    with suppress(MissingExtraError):
        picture = _picture(shown, None, 110)
    return _article(shown, picture, ROWS_IN_A_NOTEBOOK)


def _article(shown: Presentation, picture: str, most: int) -> str:
    body = [
        _tag("p", " · ".join(filter(None, [shown.kind.heading, shown.period])), "kind"),
        _tag("h1", shown.title),
        _tag("p", f"{shown.headline}.", "headline") if shown.headline else "",
        _tag("p", shown.note) if shown.note else "",
        *_cautions(shown.result.cautions),
        picture,
        *_tables(shown, most),
    ]
    style, lines = _STYLE.read_text("utf-8"), "\n".join(filter(None, body))
    return f'<style>\n{style}</style>\n<article class="pyquad">\n{lines}\n</article>'


def _picture(shown: Presentation, boundary: Boundary | None, dpi: float) -> str:
    if not (shown.result.rows or shown.surface or shown.result.densities or shown.chart):
        return ""
    from pyquad.maps.result_picture import draw

    picture = draw(shown, None, boundary)
    png = base64.b64encode(picture.to_png(dpi)).decode()
    size = f'width="{96 * picture.get_figwidth():.0f}"'
    return (
        f'<img src="data:image/png;base64,{png}" {size} alt="A picture of {escape(shown.title)}">'
    )


def _cautions(cautions: list[str]) -> Iterator[str]:
    if cautions:
        # A warning names a parameter in backticks.
        items = (re.sub("`([^`]+)`", r"<code>\1</code>", _tag("li", text)) for text in cautions)
        yield f"<aside>{_tag('h2', 'Read with care')}<ul>{''.join(items)}</ul></aside>"


def _tables(shown: Presentation, most: int) -> Iterator[str]:
    """Give the places that the picture numbers, and then the parts that they are the sums of."""
    each = max(most // max(len(shown.parts), 1), 1)
    listed = shown.listed(each)[:most]
    if shown.adds_up and len(shown.parts) > 1 and shown.has_shapes:
        together = shown.places()
        yield from _places(shown, "All together", together[:most], len(together))
        yield from _places(shown, "Each by itself", listed, len(shown.result.rows))
    elif listed:
        yield from _places(shown, "Places", listed, len(shown.result.rows))
    meanings = [
        _tag("dt", shown.words(column.heading, column.name)) + _tag("dd", shown.words(meaning))
        for column in shown.tabled(listed)
        if (meaning := column.meaning)
    ]
    yield f"<dl>{''.join(meanings)}</dl>" if meanings else ""
    if shown.appendix:
        caption, table = shown.appendix
        yield _tag("p", caption) + _table(table, [False] * len(table.rows))


def _places(shown: Presentation, heading: str, places: list[Place], count: int) -> Iterator[str]:
    yield _tag("h2", heading)
    marked = [place.stands_out for place in places]
    yield _table(shown.table(places), [is_so and not all(marked) for is_so in marked])
    if len(places) < count:
        yield _tag("p", f"These are the first {len(places):,} of {count:,} rows.", "kind")


def _table(table: Table, marked: list[bool]) -> str:
    sides = ["figure" if is_so else None for is_so in figure_columns(table)]

    def row(tag: str, cells: Iterable[str], is_marked: bool = False) -> str:
        inside = "".join(_tag(tag, cell, side) for cell, side in zip(cells, sides, strict=True))
        return f'<tr class="marked">{inside}</tr>' if is_marked else f"<tr>{inside}</tr>"

    body = "\n".join(row("td", *pair) for pair in zip(table.rows, marked, strict=True))
    head = row("th", table.columns)
    return f'<div class="table"><table><thead>{head}</thead><tbody>\n{body}\n</tbody></table></div>'


def _tag(name: str, text: str, kind: str | None = None) -> str:
    """All words pass through here, so that users' text stays text."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"
