"""The HTTP interface: the page, metrics, health and status."""

import hmac
import ipaddress
import threading
from dataclasses import replace
from datetime import date, datetime
from importlib.metadata import version
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from fastapi.security import (
    HTTPAuthorizationCredentials,
    HTTPBasic,
    HTTPBasicCredentials,
    HTTPBearer,
)
from pydantic import BaseModel, ConfigDict, Field

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.service import table_routes
from spillwatch.monitor.service.state import ServiceState
from spillwatch.monitor.views.page import render
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert

_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
_PATIENCE = 3.0  # seconds that a request waits for the database
_UNREAD = "the database has not been read yet"
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
_Basic = Annotated[HTTPBasicCredentials | None, Depends(HTTPBasic(auto_error=False))]


class Health(BaseModel):
    """Each part of the service, with what is wrong with it or null."""

    status: Literal["ok", "failing"]
    parts: dict[str, str | None]


class Status(BaseModel):
    """Where the monitor stands."""

    panel: str
    published: date | None
    last_stored: date | None
    next_due: date | None
    deadline: datetime | None
    firing: list[Alert]
    version: int | None  # of the published date
    unconfirmed: list[str]  # the markets whose figures rest on a doubtful close


class _Page(BaseModel):
    model_config = ConfigDict(extra="forbid")

    day: date | None = Field(default=None, alias="date")
    as_published: bool = False


def application(
    workspace: Workspace, running: ServiceState, token: str, only_local: bool
) -> FastAPI:
    """With ``only_local``, a request must name a loopback host, which no web page can."""

    async def admit(request: Request, bearer: _Bearer, basic: _Basic) -> None:
        """A browser asks its user for the token, as the password."""
        given = bearer.credentials if bearer else basic.password if basic else ""
        if token and not hmac.compare_digest(given.encode(), token.encode()):
            scheme = 'Basic realm="Spillwatch"' if request.url.path == "/" else "Bearer"
            raise HTTPException(401, "a bearer token is needed", {"WWW-Authenticate": scheme})
        if only_local and not _is_loopback(request.url.hostname or ""):
            raise HTTPException(403, "under another host name, http.token must be set")
        for name in (key for key in request.query_params if request.query_params.getlist(key)[1:]):
            raise HTTPException(422, f"{name}: is given twice")

    app = FastAPI(title="Spillwatch", version=version("spillwatch"), openapi_url=None)
    guarded, one_page = APIRouter(dependencies=[Depends(admit)]), threading.Lock()
    patient = replace(workspace, database=workspace.database.waiting(_PATIENCE))

    @app.exception_handler(SpillwatchError)
    async def unavailable(_: Request, error: SpillwatchError) -> JSONResponse:
        return JSONResponse(
            {"detail": workspace.secrets.hide(str(error))}, 503, {"Retry-After": "5"}
        )

    @app.get("/livez", response_class=PlainTextResponse)
    async def live() -> Response:
        """200 while every part's thread runs. Needs no token."""
        return _probe(running.alive())

    @app.get("/readyz", response_class=PlainTextResponse)
    async def ready() -> Response:
        """200 while the figures served are the database's. Needs no token."""
        return _probe(bool(running.latest) and not running.problems()["database"])

    @guarded.get("/", response_class=HTMLResponse)
    def page(asked: Annotated[_Page, Query()]) -> Response:
        """The morning page, for the latest day or an earlier one."""
        day = asked.day
        try:
            with one_page:  # many readers at once must not crowd out the cycle
                now = replace(patient, config=running.workspace.config).named()
                text = render(now.as_published(asked.as_published), day, served=True)
                return HTMLResponse(text.encode(errors="replace"))
        except InputError as error:
            return PlainTextResponse(workspace.secrets.hide(str(error)), 404 if day else 503)

    @guarded.get("/healthz")
    async def health(response: Response) -> Health:
        """503 if any part fails, such as a silent broker or a dead channel."""
        parts = running.problems()
        failing = any(parts.values())
        response.status_code = 503 if failing else 200
        return Health(status="failing" if failing else "ok", parts=parts)

    @guarded.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """Prometheus's text format."""
        if (text := running.metrics()) is None:
            raise SpillwatchError(_UNREAD)
        return Response(text, media_type=_PROMETHEUS)

    @guarded.get("/api/v1/status")
    async def status(request: Request) -> Status:
        """The last published date, the next one, and the alerts that stand."""
        for name in request.query_params:
            raise HTTPException(422, f"{name}: the status takes no filter")
        if not (state := running.latest):
            raise SpillwatchError(_UNREAD)
        return Status(
            panel=workspace.name,
            published=state.snapshot.day,
            last_stored=state.snapshot.last_stored,
            next_due=state.next_due,
            deadline=state.deadline,
            firing=state.snapshot.firing,
            version=max((one.number for one in state.snapshot.trust.versions), default=None),
            unconfirmed=sorted(state.snapshot.trust.markets),
        )

    @guarded.get("/openapi.json", include_in_schema=False)
    def description() -> JSONResponse:
        return JSONResponse(app.openapi())

    table_routes.add(guarded, patient.database)
    app.include_router(guarded)
    return app


def _probe(good: bool) -> Response:
    return PlainTextResponse("ok\n" if good else "failing\n", 200 if good else 503)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
