"""The OAuth endpoints, scopes and API address of each supported app."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from models import IntegrationProvider as Provider
from models import OauthClient


class Revocation(Enum):
    """How a provider revokes a token."""

    FORM = auto()  # RFC 7009, with the refresh token if there is one
    ACCESS_TOKEN = auto()  # RFC 7009, with the access token only
    BEARER = auto()  # a POST with the token as its bearer token
    DELETE = auto()  # a DELETE with the client's credentials, as at GitHub


@dataclass(frozen=True)
class App:
    """A provider's endpoints, and the ways in which its OAuth flow and its API differ."""

    name: str
    category: str
    description: str
    hint: str  # an example request for the model
    authorization_url: str
    token_url: str
    api_url: str  # a user's token is sent only to API paths under this URL
    revocation_url: str = ""
    revocation: Revocation = Revocation.FORM
    scopes: Sequence[str] = ()
    scope_separator: str = " "
    scope_parameter: str = "scope"
    parameters: Mapping[str, str] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    uses_basic_auth: bool = False
    posts_json: bool = False
    token_holder: str = ""  # the key of the token response that nests the user's token
    writes_by_get: bool = False
    check_path: str = ""  # a path that any working token may GET
    # PKCE takes the place of the client's secret, and is only for a redirect to a native app.
    pkce_replaces_secret: bool = False


_GOOGLE = App(
    "Google Calendar",
    "Calendars",
    "Read and change events.",
    "GET calendars/primary/events",
    "https://accounts.google.com/o/oauth2/v2/auth",
    "https://oauth2.googleapis.com/token",
    "https://www.googleapis.com/calendar/v3/",
    "https://oauth2.googleapis.com/revoke",
    scopes=["https://www.googleapis.com/auth/calendar.events"],
    parameters={"access_type": "offline", "prompt": "consent"},
)

APPS: Mapping[Provider, App] = {
    Provider.GOOGLE_CALENDAR: _GOOGLE,
    Provider.GMAIL: replace(
        _GOOGLE,
        name="Gmail",
        category="Messages",
        description="Read, label and send mail.",
        hint="GET users/me/messages",
        api_url="https://gmail.googleapis.com/gmail/v1/",
        scopes=["https://www.googleapis.com/auth/gmail.modify"],
    ),
    Provider.SLACK: App(
        "Slack",
        "Messages",
        "Read channels and post to them.",
        "GET conversations.list, POST chat.postMessage",
        "https://slack.com/oauth/v2/authorize",
        "https://slack.com/api/oauth.v2.access",
        "https://slack.com/api/",
        "https://slack.com/api/auth.revoke",
        Revocation.BEARER,
        scopes=["channels:history", "channels:read", "chat:write", "users:read"],
        scope_separator=",",
        scope_parameter="user_scope",
        uses_basic_auth=True,
        token_holder="authed_user",
        writes_by_get=True,
        check_path="auth.test",
        pkce_replaces_secret=True,
    ),
    Provider.JIRA: App(
        "Jira",
        "Projects",
        "Read and change issues.",
        "GET oauth/token/accessible-resources for a site's id, then ex/jira/<id>/rest/api/3/…",
        "https://auth.atlassian.com/authorize",
        "https://auth.atlassian.com/oauth/token",
        "https://api.atlassian.com/",
        scopes=["read:jira-work", "write:jira-work", "read:jira-user", "offline_access"],
        parameters={"audience": "api.atlassian.com", "prompt": "consent"},
        posts_json=True,
        check_path="oauth/token/accessible-resources",
    ),
    Provider.NOTION: App(
        "Notion",
        "Documents",
        "Search, read and write pages.",
        "POST search",
        "https://api.notion.com/v1/oauth/authorize",
        "https://api.notion.com/v1/oauth/token",
        "https://api.notion.com/v1/",
        "https://api.notion.com/v1/oauth/revoke",
        Revocation.ACCESS_TOKEN,
        parameters={"owner": "user"},
        headers={"notion-version": "2025-09-03"},
        uses_basic_auth=True,
        posts_json=True,
        check_path="users/me",
    ),
    Provider.ASANA: App(
        "Asana",
        "Projects",
        "Read and change tasks.",
        "GET users/me",
        "https://app.asana.com/-/oauth_authorize",
        "https://app.asana.com/-/oauth_token",
        "https://app.asana.com/api/1.0/",
        "https://app.asana.com/-/oauth_revoke",
        scopes=["default"],
    ),
    Provider.GITHUB: App(
        "GitHub",
        "Code",
        "Work with repositories, issues and pull requests.",
        "GET user/repos",
        "https://github.com/login/oauth/authorize",
        "https://github.com/login/oauth/access_token",
        "https://api.github.com/",
        "https://api.github.com/applications/{client_id}/token",
        Revocation.DELETE,
        scopes=["repo", "read:user"],
        check_path="user",
    ),
    Provider.ZOOM: App(
        "Zoom",
        "Calendars",
        "List and schedule meetings.",
        "GET users/me/meetings",
        "https://zoom.us/oauth/authorize",
        "https://zoom.us/oauth/token",
        "https://api.zoom.us/v2/",
        "https://zoom.us/oauth/revoke",
        Revocation.ACCESS_TOKEN,
        uses_basic_auth=True,
    ),
}


def app_of(client: OauthClient) -> App:
    """Return the provider's defaults with the administrator's overrides applied."""
    return replace(APPS[client.provider], **json.loads(client.overrides))
