"""The map page and its tiles, as an ASGI application and as a server."""

from __future__ import annotations

import ipaddress
import logging
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from pyquad._util import checks
from pyquad._util.extras import needs_extra
from pyquad.core.where import as_texts
from pyquad.database import connect
from pyquad.errors import InputError, PyquadError, UnknownNameError
from pyquad.maps.basemap import choose_basemap
from pyquad.maps.boundary import Boundary
from pyquad.store.connection import resolve_url

with needs_extra("serve", "The map page"):
    import uvicorn
    from starlette.applications import Starlette
    from starlette.exceptions import HTTPException
    from starlette.middleware import Middleware
    from starlette.middleware.cors import CORSMiddleware
    from starlette.requests import Request
    from starlette.responses import FileResponse, JSONResponse, Response
    from starlette.routing import Mount, Route
    from starlette.staticfiles import StaticFiles
    from xstatic.pkg import leaflet

    from pyquad.maps import globe
    from pyquad.maps.api import Api
    from pyquad.maps.guard import Guard, checked_origin
    from pyquad.maps.legend import ramp
    from pyquad.maps.only import OnlyServed
    from pyquad.maps.regions import PageRegions
    from pyquad.store.maps import queries
    from pyquad.store.maps.reader import Reader
    from pyquad.store.maps.served import Served

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
MAX_TIMEOUT_SECONDS = 3600


def create_app(
    url: str | None = None,
    *,
    only: str | Sequence[str] | None = None,
    basemap: str = "osm",
    attribution: str | None = None,
    boundary: Boundary | None = None,
    region_column: str | None = None,
    allow_hosts: Sequence[str] = (),
    allow_origins: Sequence[str] = (),
    timeout: float = 10,
) -> Starlette:
    """Give the application for a database's URL, or for the default database.

    With `only`, it answers as if the database held nothing but the collections, results and watches
    of those names.

    `basemap` is "osm", "none" or a tile URL, to be credited with `attribution`. The shapes of
    `boundary` are outlined, and named by `region_column`. It answers to localhost, to IP addresses
    and to `allow_hosts`. Web pages at `allow_origins` may use its tiles and answers. A statement
    may take `timeout` seconds.
    """
    checks.number(timeout, "timeout", 0.001, MAX_TIMEOUT_SECONDS)
    base = choose_basemap(basemap, attribution)
    origins = [checked_origin(origin) for origin in checks.listed(allow_origins, "allow_origins")]
    if "*" in origins:
        log.warning("Any web site that you visit can read every density: name an origin instead.")
    regions = PageRegions(boundary, region_column)
    settings = {
        "basemap": base and base._asdict(),
        "boundary": regions.lines(),
        "regions": regions.labels(),
        "colours": ramp(),
        "ground": {"attribution": globe.CREDIT, "finest": globe.FINEST_TILE},
    }
    with connect(url) as database:
        _ = database.schema_version  # a wrong URL or a missing schema is refused before serving
        served = None if only is None else Served.named(database._session, as_texts(only))
    reader = Reader(resolve_url(url), timeout, served)

    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[None]:
        with reader:
            yield

    def page(request: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    def page_settings(request: Request) -> Response:
        return JSONResponse({**settings, "watches": queries.watch_names(reader)})

    app = Starlette(
        routes=[
            Route("/", page),
            Route("/api/settings", page_settings),
            *Api(reader, regions).routes(),
            Mount("/static", StaticFiles(directory=STATIC)),
            Mount("/leaflet", StaticFiles(directory=leaflet.BASE_DIR)),
        ],
        middleware=[
            Middleware(Guard, allow_hosts, origins, base.origin if base else None),
            Middleware(CORSMiddleware, allow_origins=origins, allow_headers=["*"]),
            *([] if served is None else [Middleware(OnlyServed, served)]),
        ],
        exception_handlers={PyquadError: _error_reply, HTTPException: _error_reply},
        lifespan=lifespan,
    )
    app.state.served = served
    return app


def serve(
    url: str | None = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8765,
    on_listening: Callable[[str], object] = print,
    allow_hosts: Sequence[str] = (),
    **options: Any,
) -> None:
    """Serve the map until interrupted. Port 0 takes any free one; `on_listening` gets the URL.

    The other options are those of `create_app`.
    """
    app = create_app(url, allow_hosts=[host, *allow_hosts], **options)
    with listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        if not ipaddress.ip_address(address).is_loopback:
            _warn_of_exposure(app.state.served)
        on_listening(f"http://{f'[{host}]' if ':' in host else host}:{port}/")
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5)
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _warn_of_exposure(served: Served | None) -> None:
    if served is None:
        log.warning(
            "There is no login: whoever can reach this port can see every density, and a fitted "
            "one can show single events. Serve `only` what you have published."
        )
    elif not served.is_private:
        log.warning(
            "There is no login, and `only` names something that publish did not make: a fitted "
            "density or a result can show single events."
        )


def listen(host: str, port: int) -> socket.socket:
    if not host or not 0 <= port < 2**16:
        raise InputError("`host` is an address such as 127.0.0.1, and `port` runs from 0 to 65535.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (")[0]
        raise InputError(
            f"Cannot listen on {host}, port {port} ({reason}): choose another `port` or `host`."
        ) from error
    # Connections inherit this. Without it, a reply's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _error_reply(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    statuses = {UnknownNameError: 404, InputError: 400}
    status = next((code for kind, code in statuses.items() if isinstance(error, kind)), 503)
    return JSONResponse({"error": str(error)}, status)
