"""Who may use a server of our own: a client with the secret, and no page of another origin."""

import base64
import hmac
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

SECRET_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"


def authorization(secret: str) -> str:
    """The header with which a client shows the secret."""
    return "Basic " + base64.b64encode(secret.encode()).decode()


def takes_events_from_anyone() -> bool:
    """Whether this Prefect is from before its socket for incoming events asked for the password."""
    return [int(number) for number in re.findall(r"\d+", version("prefect"))[:3]] < [3, 6, 14]


class Guarded:
    """Prefect's application, behind the checks that its own password and CORS settings leave out.

    CORS only hides an answer from a foreign page: the request is still carried out, and sockets are
    exempt. Prefect 3.6 also lets in any GET whose address ends in "health" or "ready".
    """

    def __init__(self, app: Any, secret: str, origins: Sequence[str]) -> None:
        self._app, self._expected = app, authorization(secret).encode()
        self._origins = {None, *(origin.encode() for origin in origins)}
        self._open_sockets = ("/api/events/in",) if takes_events_from_anyone() else ()

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        status = None if scope["type"] == "lifespan" else self._refusal(scope)
        if status is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": status})
            await send({"type": "http.response.body"})

    def _refusal(self, scope: Any) -> int | None:
        headers, path = dict(scope["headers"]), scope["path"]
        if headers.get(b"origin") not in self._origins:
            return 403
        if scope["type"] == "websocket":
            # On Prefect's other sockets, the first message holds the secret.
            locked = path.startswith(self._open_sockets)
        else:
            asks_first = scope["method"] == "OPTIONS"
            locked = path.startswith("/api") and path != "/api/health" and not asks_first
        shown = hmac.compare_digest(headers.get(b"authorization", b""), self._expected)
        return 401 if locked and not shown else None
