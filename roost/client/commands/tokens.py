"""`roost tokens`."""

from typing import Annotated

import typer

from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.inputs import confirm
from roost.client.lookup import USER, Kind
from roost.client.options import AsJson, Yes
from roost.client.output import note, show_result
from roost.client.tables import Columns, show_list
from roost.client.time_spans import moment_in

app = ClientApp("tokens", "List, create and revoke API tokens.")

TOKEN = Kind("ApiToken", "apiTokens", "id name masked createdAt expiresAt", noun="token")
COLUMNS: Columns = {
    "ID": "id",
    "NAME": "name",
    "TOKEN": "masked",
    "CREATED": "createdAt",
    "EXPIRES": "expiresAt",
}

OfUser = Annotated[str | None, typer.Option(help="Another user, for an administrator.")]


@app.command("list")
def list_tokens(user: OfUser = None, as_json: AsJson = False) -> None:
    """Show your API tokens."""
    api = Api()
    show_list(TOKEN.all(api, userId=user and USER.find(api, user)["id"]), as_json, COLUMNS)


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="What the token is for.")],
    expires: Annotated[
        str | None, typer.Option(help="A span such as 90d, or a date. By default, never.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print a new token, with which a program can act as you."""
    expires_at = None if expires is None else moment_in(expires, "--expires").isoformat()
    selection, given = f"token apiToken {{ {TOKEN.selection} }}", {"expiresAt": expires_at}
    created = Api().mutate("createApiToken", selection, input=given | {"name": name})
    show_result(created, as_json, created["token"])
    note("Keep this token now, since it is never shown again.")


@app.command()
def revoke(
    token: Annotated[str, typer.Argument(help="Its name or id, and not the token itself.")],
    user: OfUser = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Make a token stop working."""
    api = Api()
    found = TOKEN.find(api, token, userId=user and USER.find(api, user)["id"])
    confirm(f"Revoke the token {found['name']} ({found['masked']})?", yes)
    api.mutate("revokeApiToken", id=found["id"])
    show_result(found, as_json, f"Revoked {found['name']}.")
