"""The pages that a browser passes through in OAuth's code flow."""

import html
import re
from collections.abc import Awaitable, Callable
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from roost.http.client import HttpClient
from roost.http.refusals import formatted, status_of
from roost.settings import Settings
from services.access.sso import FLOW_SECONDS, SIGN_IN_PATH
from services.common.errors import BadInputError, ForbiddenError, not_configured
from services.integrations.accounts import CALLBACK_PATH
from services.integrations.apps import APPS
from services.registry import Services

SIGN_IN_CALLBACK = "/auth/callback"
_HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
    "referrer-policy": "no-referrer",
}

Handler = Callable[[Request, HttpClient], Awaitable[Response]]


def redirect_routes(services: Services, settings: Settings) -> list[Route]:
    is_secure = (settings.public_url or "").startswith("https:")
    # The `__Host-` prefix stops a sibling subdomain from setting this cookie.
    flow_cookie = "__Host-roost_flow" if is_secure else "roost_flow"

    def callback_url() -> str:
        if settings.public_url is None:
            raise not_configured("Signing in through the browser", "Set ROOST_PUBLIC_URL.")
        return settings.public_url + SIGN_IN_CALLBACK

    async def begin_sign_in(request: Request, _: HttpClient) -> Response:
        return_to = request.query_params.get("returnTo", "/graphql")
        origins = "|".join(
            map(re.escape, ("", settings.public_url or "", *settings.allowed_origins))
        )
        if not re.fullmatch(rf"({origins})(/(?![/\\])[!-~]{{0,1500}})?", return_to or "?"):
            raise BadInputError("`returnTo` must be a path, or on one of ROOST_ALLOWED_ORIGINS.")
        url, flow = await services.single_sign_on.begin_flow(callback_url(), return_to)
        response = RedirectResponse(url, 303)
        response.set_cookie(flow_cookie, flow, FLOW_SECONDS, secure=is_secure, httponly=True)
        return response

    async def end_sign_in(request: Request, client: HttpClient) -> Response:
        issued, return_to = await services.single_sign_on.end_flow(
            request.cookies.get(flow_cookie, ""), *_state_and_code(request), callback_url()
        )
        response = RedirectResponse(return_to, 303)
        response.delete_cookie(flow_cookie, secure=is_secure, httponly=True)
        client.set_cookie(response, issued, secure=is_secure)
        return response

    async def app_callback(request: Request, _: HttpClient) -> Response:
        """Redirect once more, since the SameSite cookie is not sent from another site."""
        state, code = _state_and_code(request)
        onward = html.escape(f"complete?{urlencode({'state': state, 'code': code})}")
        return _page("Connecting…", head=f'<meta http-equiv="refresh" content="0;url={onward}">')

    async def complete_app(request: Request, client: HttpClient) -> Response:
        actor = await client.authenticate()
        account = await services.app_accounts.complete(actor, *_state_and_code(request))
        return _page(f"{APPS[account.provider].name} is connected. You can close this page.")

    def route(path: str, handle: Handler) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                client = HttpClient(services, request, settings.allowed_origins)
                await client.admit()
                response = await handle(request, client)
            except Exception as error:
                cause = formatted(error)
                response = _page(cause["message"], status_of(cause))
            response.headers.update(_HEADERS)
            return response

        return Route(path, endpoint)

    return [
        route(SIGN_IN_PATH, begin_sign_in),
        route(SIGN_IN_CALLBACK, end_sign_in),
        route(CALLBACK_PATH, app_callback),
        route("/integrations/complete", complete_app),
    ]


def _state_and_code(request: Request) -> tuple[str, str]:
    query = request.query_params
    if "error" in query:  # show only an error code, so that a link cannot inject text
        error = query["error"] if re.fullmatch("[a-z_]{1,40}", query["error"]) else "an error"
        raise ForbiddenError(f"The provider answered with {error}.")
    return query.get("state", ""), query.get("code", "")


def _page(text: str, status: int = 200, head: str = "") -> Response:
    return HTMLResponse(
        f'<!doctype html><meta charset="utf-8"><title>Roost</title>{head}<p>{html.escape(text)}',
        status,
    )
