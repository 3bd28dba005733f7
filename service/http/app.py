"""The FastAPI application: its routes, and the middleware that every request passes."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service import console
from service.http import health, jobs, networks
from service.http.context import Context
from service.http.guard import Guard
from service.http.methods import HeadAsGet
from service.http.openapi import complete_document
from service.http.path_prefix import PathPrefix
from service.http.problems import answer_with_problems


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(
        title="Underlay",
        summary="Power control for massive MIMO networks with underlaid D2D links.",
        version=version("underlay"),
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},  # Its default is a site on the internet.
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        lifespan=lambda _: context.running(),
    )
    app.state.context = context
    for routes in (jobs, networks, health, console):
        app.include_router(routes.router)
    app.add_middleware(HeadAsGet)
    app.add_middleware(Guard, context.settings)
    app.add_middleware(PathPrefix, context.settings.path_prefix)
    app.add_middleware(health.CountResponses, context.responses)
    answer_with_problems(app)
    complete_document(app, keyed=bool(context.settings.keys))
    return app
