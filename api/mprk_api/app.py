"""The FastAPI application."""

import mimetypes

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

import mprk_service
from mprk_api import problem_details
from mprk_api.access import Access
from mprk_api.root_path import WithoutRootPath, check_apart_from
from mprk_api.routes import analysis, editing, export, general, monitoring, results, studies
from mprk_api.service import Service

# On Windows these come from the registry, where other programs may have set them wrong. A browser
# then refuses the page's scripts.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}


def create_app(service: Service, token: str | None, *, loopback_only: bool) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="mprk-service",
        version=mprk_service.__version__,
        summary="Parameter studies of modified Patankar-Runge-Kutta schemes.",
        servers=[{"url": service.root_path}] if service.root_path else None,
        docs_url=None,
        redoc_url=None,
        static_url="/static/swagger",
        redirect_slashes=False,  # its targets name the host as we see it, not as a browser does
    )
    app.state.service = service
    for routes in (studies, results, analysis, export, editing, general):
        app.include_router(routes.router)
    monitoring.install(app, service.studies, needs_token=bool(token))
    for ending, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, ending)
    app.mount("/static", StaticFiles(directory=general.PAGE))
    problem_details.install(app)
    app.add_middleware(Access, token=token, loopback_only=loopback_only)
    if service.root_path:
        undocumented = "/docs", "/openapi.json", "/static"
        check_apart_from([*app.openapi()["paths"], *undocumented], service.root_path)
    app.add_middleware(WithoutRootPath, root_path=service.root_path)  # the last added runs first
    return app
