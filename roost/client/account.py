"""The commands `roost login`, `roost logout` and `roost status`."""

import sys
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Annotated, Any

import typer

from roost.client.api import Api, ApiError
from roost.client.login import Login, current_login, login_file, tidy_url
from roost.client.output import AsJson, CommandError, reporting, show, show_json, show_table

app = typer.Typer()

LOGIN = "mutation($input: LoginInput!) { login(input: $input) { token } }"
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
    with reporting():
        login = Login(tidy_url(url) if url else current_login().url)
        if with_token:
            token = _secret("Token").strip()
        else:
            given = {"username": username or typer.prompt("Username", err=True)}
            token = Api(login)(LOGIN, input=given | {"password": _secret("Password")})["token"]
        login = replace(login, token=token)
        viewer = Api(login)("{ viewer { id username } }")
        login.save()
        if as_json:
            show_json(viewer | {"url": login.url})
        else:
            show(f"Signed in to {login.url} as {viewer['username']}.")


@app.command()
def logout() -> None:
    """End the saved sign-in, and forget it."""
    with reporting():
        with suppress(ApiError):  # it had ended already, or is an API token
            Api()("mutation { logout }")
        login_file().unlink(missing_ok=True)


@app.command()
def status(as_json: AsJson = False) -> None:
    """Show the fleet's SSH health and this month's spend. It fails if a connection has."""
    with reporting():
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


def _secret(name: str) -> str:
    if sys.stdin.isatty():
        return str(typer.prompt(name, hide_input=True, err=True))
    return sys.stdin.readline().rstrip("\r\n")


def _spend(share: dict[str, Any]) -> list[str]:
    totals = share["totals"]
    figures = [f"{totals['requests']:,}", f"{totals['totalTokens']:,}"]
    return [share["name"] or "(deleted)", *figures, f"${Decimal(totals['costUsd']):,.2f}"]


def _standing(quota: dict[str, Any]) -> list[str]:
    parts = (quota[key] for key in ("workspace", "instance", "user"))
    scope = " / ".join(name for part in parts if part for name in part.values())
    return [scope, f"{quota['standing']['percentUsed']:.0f}%", quota["standing"]["state"]]
