"""The commands `roost login`, `roost logout` and `roost status`."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Any

import typer

from roost.client.api import Api, ApiError
from roost.client.app import ClientApp
from roost.client.inputs import Answers
from roost.client.login import Login, current_login, login_file, tidy_url
from roost.client.options import AsJson
from roost.client.output import CommandError, show, show_json, show_result
from roost.client.tables import show_table

app = ClientApp()

STATUS = """{
  sshOverview { totalCount connected connecting reconnecting failed disconnected }
  usage {
    month
    totals { requests totalTokens costUsd }
    breakdown(by: INSTANCE, first: 5) { name totals { requests totalTokens costUsd } }
  }
  quotas {
    nodes { workspace { name } instance { name } user { username } standing { state percentUsed } }
  }
}"""


@app.command()
def login(
    url: Annotated[str | None, typer.Argument(help="The server. By default, the last one.")] = None,
    username: Annotated[str | None, typer.Option("--username", "-u", help="Who you are.")] = None,
    with_token: Annotated[
        bool, typer.Option("--with-token", help="Give an API token instead of a password.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Sign in to a server. The password or token may be piped in."""
    login = Login(tidy_url(url) if url else current_login().url)
    answers = Answers()
    if with_token:
        token = answers.secret("Token").strip()
    else:
        given = {"username": username or answers.plain("Username")}
        given["password"] = answers.secret("Password")
        token = Api(login).mutate("login", "token", input=given)["token"]
    login = replace(login, token=token)
    viewer = Api(login)("{ viewer { id username } }")
    login.save()
    sentence = f"Signed in to {login.url} as {viewer['username']}."
    show_result(viewer | {"url": login.url}, as_json, sentence)


@app.command()
def logout() -> None:
    """End the saved sign-in, and forget it."""
    with suppress(ApiError):  # it had ended already, or is an API token
        Api()("mutation { logout }")
    login_file().unlink(missing_ok=True)


@app.command()
def status(as_json: AsJson = False) -> None:
    """Show the fleet's SSH health and this month's spend. Exits with 1 if any SSH has failed."""
    report = Api()(STATUS)
    ssh, usage = report["sshOverview"], report["usage"]
    if as_json:
        show_json(report)
    else:
        counts = [f"{n} {state}" for state, n in ssh.items() if n and state != "totalCount"]
        show(f"SSH: {', '.join(counts) or 'no instances'}\n")
        shares = [{"name": "All", **usage}, *usage["breakdown"]]
        show_table([usage["month"], "TURNS", "TOKENS", "COST"], list(map(_spend, shares)))
        if quotas := report["quotas"]["nodes"]:
            show("")
            show_table(["QUOTA", "USED", "STATE"], list(map(_standing, quotas)))
    if ssh["failed"]:
        raise CommandError("`roost instances` tells which connections have failed.")


def _spend(share: dict[str, Any]) -> list[str]:
    totals = share["totals"]
    figures = [f"{totals['requests']:,}", f"{totals['totalTokens']:,}"]
    return [share["name"] or "(deleted)", *figures, f"${Decimal(totals['costUsd']):,.2f}"]


def _standing(quota: dict[str, Any]) -> list[str]:
    parts = (quota[key] for key in ("workspace", "instance", "user"))
    scope = " / ".join(name for part in parts if part for name in part.values())
    return [scope, f"{quota['standing']['percentUsed']:.0f}%", quota["standing"]["state"]]
