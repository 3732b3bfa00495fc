"""The OAuth authorization code flow with PKCE, configured for each provider by an `App`."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

from services.access.pkce import authorization_url
from services.adapters.http import OutboundHttp, Reply, basic_auth
from services.common.errors import BadInputError, UnavailableError
from services.common.text import shorten
from services.integrations.apps import App, Revocation

MAX_LIFETIME_SECONDS = 10 * 365 * 86_400
_GRANT_IS_BAD = ("invalid_grant", "bad_refresh_token", "invalid_refresh_token", "token_revoked")


class GrantRefusedError(BadInputError):
    """The provider refused a grant. `is_final` means that the code or token is invalid for good."""

    def __init__(self, app: App, error: str, description: str) -> None:
        super().__init__(f"{app.name} refused: {shorten(f'{error} {description}'.strip(), 200)}.")
        # Also check the description: Atlassian uses other codes for an invalid refresh token.
        self.is_final = error in _GRANT_IS_BAD or "refresh_token is invalid" in description


@dataclass(frozen=True)
class Tokens:
    access: str = field(repr=False)
    refresh: str | None = field(repr=False)
    expires_at: datetime | None
    scopes: list[str]


@dataclass(frozen=True)
class Oauth:
    http: OutboundHttp
    app: App
    client_id: str
    client_secret: str = field(repr=False)

    def consent_url(self, redirect_url: str, state: str, verifier: str) -> str:
        return authorization_url(
            self.app.authorization_url,
            verifier if self._uses_pkce(redirect_url) else None,
            client_id=self.client_id,
            redirect_uri=redirect_url,
            state=state,
            **{self.app.scope_parameter: self.app.scope_separator.join(self.app.scopes)},
            **self.app.parameters,
        )

    async def exchange(self, code: str, redirect_url: str, verifier: str) -> Tokens:
        fields = {"code": code, "redirect_uri": redirect_url}
        if self._uses_pkce(redirect_url):
            fields["code_verifier"] = verifier
        return await self._grant("authorization_code", **fields)

    async def refresh(self, refresh_token: str) -> Tokens:
        return await self._grant("refresh_token", refresh_token=refresh_token)

    async def revoke(self, access: str, refresh: str | None) -> bool:
        """Revoke the tokens, and return whether the provider confirmed it."""
        url = self.app.revocation_url.replace("{client_id}", quote(self.client_id, safe=""))
        if not url:
            return False
        with suppress(UnavailableError):
            match self.app.revocation:
                case Revocation.FORM:
                    reply = await self._post(url, {"token": refresh or access})
                case Revocation.ACCESS_TOKEN:
                    reply = await self._post(url, {"token": access})
                case Revocation.BEARER:
                    headers = {"authorization": f"Bearer {access}"}
                    reply = await self.http.request("POST", url, headers=headers)
                case Revocation.DELETE:
                    headers = basic_auth(self.client_id, self.client_secret)
                    body = {"access_token": access}
                    reply = await self.http.request("DELETE", url, json=body, headers=headers)
            return reply.status < 300 and not reply.json["error"]
        return False

    def _uses_pkce(self, redirect_url: str) -> bool:
        is_to_web = redirect_url.lower().startswith(("http:", "https:"))
        return not (self.app.pkce_replaces_secret and is_to_web)

    async def _grant(self, grant_type: str, **fields: str) -> Tokens:
        reply = await self._post(self.app.token_url, {"grant_type": grant_type, **fields})
        answer = reply.json[self.app.token_holder] or reply.json
        access = answer["access_token"].text()
        if not (access and access.isascii() and access.isprintable()):
            # Read the error from the body, since Slack and GitHub refuse with the status 200.
            if (error := reply.json["error"].text()) and reply.status < 429:
                raise GrantRefusedError(self.app, error, reply.json["error_description"].text())
            raise UnavailableError(f"{self.app.name} gave no token (status {reply.status}).")
        lifetime = min(answer["expires_in"].number(), MAX_LIFETIME_SECONDS)
        return Tokens(
            access,
            answer["refresh_token"].text() or None,
            datetime.now(UTC) + timedelta(seconds=lifetime) if lifetime else None,
            answer["scope"].text().replace(",", " ").split() or list(self.app.scopes),
        )

    async def _post(self, url: str, fields: dict[str, str]) -> Reply:
        headers = dict(self.app.headers)
        if self.app.pkce_replaces_secret and "code_verifier" in fields:
            fields = fields | {"client_id": self.client_id}
        elif self.app.uses_basic_auth:
            headers |= basic_auth(self.client_id, self.client_secret)
        else:
            fields = fields | {"client_id": self.client_id, "client_secret": self.client_secret}
        if self.app.posts_json:
            return await self.http.request("POST", url, json=fields, headers=headers)
        return await self.http.request("POST", url, data=fields, headers=headers)
