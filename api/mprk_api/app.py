"""The FastAPI application."""

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

import mprk_service
from mprk_api import problem_details
from mprk_api.access import Access
from mprk_api.routes import analysis, editing, export, general, monitoring, results, studies
from mprk_api.service import Service


def create_app(service: Service, token: str | None, *, loopback_only: bool) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="mprk-service",
        version=mprk_service.__version__,
        summary="Parameter studies of modified Patankar-Runge-Kutta schemes.",
        redoc_url=None,
    )
    app.state.service = service
    for routes in (studies, results, analysis, export, editing, general):
        app.include_router(routes.router)
    monitoring.install(app, service.studies, needs_token=bool(token))
    app.mount("/static", StaticFiles(directory=general.PAGE))
    problem_details.install(app)
    app.add_middleware(Access, token=token, loopback_only=loopback_only)
    return app
