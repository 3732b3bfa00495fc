"""`roost credentials`."""

from enum import StrEnum
from typing import Annotated

import typer

from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.inputs import confirm, read_secret
from roost.client.lookup import Kind, scope
from roost.client.options import AsJson, Workspace, Yes, complete_instance, enum_value
from roost.client.output import CommandError, ExitCode, show_result
from roost.client.tables import Columns, show_list

app = ClientApp("credentials", "List, set and delete the secrets that agents get.")

FIELDS = "id key masked policy description instanceId updatedAt"
CREDENTIAL = Kind("Credential", "credentials", FIELDS, names=("key",))
COLUMNS: Columns = {
    "KEY": "key",
    "VALUE": "masked",
    "FOR": lambda credential: "instance" if credential["instanceId"] else "workspace",
    "POLICY": "policy",
    "UPDATED": "updatedAt",
    "DESCRIPTION": lambda credential: credential["description"] or "",
}


class Policy(StrEnum):
    ENVIRONMENT = "environment"
    ALLOW = "allow"
    ASK = "ask"
    DENY = "deny"


Key = Annotated[str, typer.Argument(help="The variable's name, such as GITHUB_TOKEN.")]
ForInstance = Annotated[
    str | None,
    typer.Option(help="One instance, and not the workspace.", autocompletion=complete_instance),
]


@app.command("list")
def list_credentials(
    instance: ForInstance = None, workspace: Workspace = None, as_json: AsJson = False
) -> None:
    """Show a workspace's credentials, or all that one instance gets."""
    api = Api()
    show_list(api.query("credentials", FIELDS, **scope(api, workspace, instance)), as_json, COLUMNS)


@app.command("set", context_settings={"allow_extra_args": True})
def set_credential(
    context: typer.Context,
    key: Key,
    instance: ForInstance = None,
    policy: Annotated[
        Policy | None,
        typer.Option(
            case_sensitive=False,
            help="Whether it is in agents' environment, or else what happens when they ask for it.",
        ),
    ] = None,
    description: Annotated[
        str | None, typer.Option(help="What agents are told of one that they must ask for.")
    ] = None,
    keep_value: Annotated[
        bool, typer.Option("--keep-value", help="Change only its policy or description.")
    ] = False,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Store a secret. It is asked for, or read from standard input."""
    if context.args or "=" in key:  # refused here, since the parser's message would repeat it
        raise CommandError(
            "A secret is never an argument, where others could see it. "
            "Give only the key, and then type the secret or pipe it in.",
            ExitCode.USAGE,
        )
    api = Api()
    given = scope(api, workspace, instance) | {"key": key, "description": description}
    given |= {"policy": enum_value(policy), "value": None if keep_value else read_secret("Secret")}
    stored = api.mutate("setCredential", FIELDS, input=given)
    show_result(stored, as_json, f"Stored {stored['key']} ({stored['masked']}).")


@app.command()
def delete(
    key: Key,
    instance: ForInstance = None,
    workspace: Workspace = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Delete a workspace's credential, or an instance's own."""
    where = scope(api := Api(), workspace, instance)
    credential = CREDENTIAL.choose(key, api.query("credentials", FIELDS, **where))
    if instance and not credential["instanceId"]:
        raise CommandError(
            f"{instance} has {credential['key']} from its workspace. "
            "Leave `--instance` out to delete it for all instances.",
            ExitCode.NOT_FOUND,
        )
    confirm(f"Delete {credential['key']} of {instance or 'the workspace'}?", yes)
    api.mutate("deleteCredential", key=credential["key"], **where)
    show_result(credential, as_json, f"Deleted {credential['key']}.")
