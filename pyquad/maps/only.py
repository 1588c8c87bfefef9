"""The door through which every request to a server with `only` passes."""

import json
from urllib.parse import urlencode

from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Receive, Scope, Send

from pyquad.store.maps.served import Served


class OnlyServed:
    """Disguises the names of densities that are not served, before any route reads them."""

    def __init__(self, app: ASGIApp, served: Served) -> None:
        self._app, self._served = app, served

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if "query_string" in scope:
            given = QueryParams(scope["query_string"]).multi_items()
            passed = [(key, self._disguised(key, value)) for key, value in given]
            scope = {**scope, "query_string": urlencode(passed).encode()}
        await self._app(scope, receive, send)

    def _disguised(self, key: str, value: str) -> str:
        if key in ("name", "collection"):
            return self._served.disguised(value)
        if key not in ("union", "intersection"):
            return value
        try:
            names = json.loads(value)
            if isinstance(names, list):  # the database refuses anything else
                names = [self._served.disguised(n) if isinstance(n, str) else n for n in names]
            return json.dumps(names)
        except (ValueError, RecursionError):
            return ""  # which is no JSON either
