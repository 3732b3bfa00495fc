"""`roost users`, with their roles and grants."""

from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum
from typing import Annotated, Any

import typer

from roost.client.api import PAGE_SIZE, Api
from roost.client.app import ClientApp
from roost.client.documents import PAGE_INFO
from roost.client.inputs import Answers, confirm
from roost.client.lookup import USER, find_instance, instances_in_workspace, scope, workspace_id
from roost.client.options import AsJson, Instance, OnInstance, Workspace, Yes, complete_instance
from roost.client.output import note, show_result
from roost.client.tables import Columns, show_list

app = ClientApp("users", "List and add people, and say what they may use.")

COLUMNS: Columns = {
    "USERNAME": "username",
    "EMAIL": "email",
    "ADMIN": "isAdmin",
    "BANNED": lambda user: bool(user["bannedAt"]),
    "ROLES": lambda user: ", ".join(
        f"{each['role'].lower()} of {each['workspace']['name']}" for each in user["memberships"]
    ),
}


class Role(StrEnum):
    OWNER = "owner"
    MEMBER = "member"


User = Annotated[str, typer.Argument(help="Their username, email address or id.")]
AsRole = Annotated[Role, typer.Option(case_sensitive=False, help="Their role in the workspace.")]
Admin = Annotated[bool, typer.Option("--admin", help="Make them an administrator of the server.")]
Grants = Annotated[
    list[str] | None,
    typer.Option(
        help="An instance that they may use. Repeat it for more.", autocompletion=complete_instance
    ),
]
Reason = Annotated[str | None, typer.Option(help="Why, for the audit log.")]


@app.command("list")
def list_users(workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Show yourself, and the members of the workspaces that you manage."""
    within = workspace_id(api := Api(), workspace)
    memberships = defaultdict(list)
    for each in api.nodes("workspaces", "id name"):
        if within in (None, each["id"]):
            for member in api.nodes(
                "members", "role user { id }", parent="Workspace", id=each["id"]
            ):
                memberships[member["user"]["id"]].append(
                    {"workspace": each, "role": member["role"]}
                )
    users = USER.all(api, workspaceId=within)
    show_list((user | {"memberships": memberships[user["id"]]} for user in users), as_json, COLUMNS)


@app.command()
def add(
    username: Annotated[str, typer.Argument(help="A name without spaces, or an email address.")],
    role: AsRole = Role.MEMBER,
    admin: Admin = False,
    grant: Grants = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Create a user. Their password is asked for, or read from standard input."""
    within, instances = instances_in_workspace(api := Api(), workspace, grant)
    given = {"username": username, "role": role.name, "isAdmin": admin, "workspaceId": within}
    given["password"] = Answers().secret("Password", is_new=True)
    _welcome(api, api.mutate("createUser", USER.selection, input=given), role, instances, as_json)


@app.command()
def invite(
    email: Annotated[str, typer.Argument(help="The address that they sign in with.")],
    role: AsRole = Role.MEMBER,
    admin: Admin = False,
    grant: Grants = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Create a user who will use single sign-on. Roost sends them no mail."""
    within, instances = instances_in_workspace(api := Api(), workspace, grant)
    given = {"email": email, "role": role.name, "isAdmin": admin, "workspaceId": within}
    _welcome(api, api.mutate("inviteUser", USER.selection, input=given), role, instances, as_json)


@app.command()
def grant(user: User, instance: Instance, as_json: AsJson = False) -> None:
    """Let a member of the workspace use an instance."""
    _change_grant("grantInstanceAccess", user, instance, "may now use", as_json)


@app.command()
def revoke(user: User, instance: Instance, as_json: AsJson = False) -> None:
    """Take a grant back. An owner or an administrator needs none, and keeps their access."""
    _change_grant("revokeInstanceAccess", user, instance, "now has no grant for", as_json)


@app.command()
def grants(
    user: Annotated[str | None, typer.Option(help="Only those of this user.")] = None,
    instance: OnInstance = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Show who has a grant for which of the instances that you manage."""
    where = scope(api := Api(), workspace, instance)
    user_id = user and USER.find(api, user)["id"]
    listed = (each for each in _grants(api, where) if user_id in (None, each["user"]["id"]))
    show_list(listed, as_json, {"USER": "user.username", "INSTANCE": "instance.name"})


@app.command("set-role")
def set_role(
    user: User,
    role: Annotated[Role, typer.Argument(case_sensitive=False, help="Their new role.")],
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Change a user's role in a workspace, or add them to it."""
    found = USER.find(api := Api(), user)
    given = {"userId": found["id"], "role": role.name, "workspaceId": workspace_id(api, workspace)}
    member = api.mutate("setWorkspaceMember", f"role user {{ {USER.selection} }}", input=given)
    show_result(member, as_json, f"{found['username']} now has the role {role}.")


@app.command()
def remove(
    user: User, workspace: Workspace = None, yes: Yes = False, as_json: AsJson = False
) -> None:
    """Take a user out of a workspace, with their grants. They keep their account."""
    found, within = USER.find(api := Api(), user), workspace_id(api, workspace)
    confirm(f"Take {found['username']} out of {workspace or 'the workspace'}?", yes)
    api.mutate("removeWorkspaceMember", userId=found["id"], workspaceId=within)
    show_result(found, as_json, f"Removed {found['username']} from the workspace.")


@app.command("password")
def change_password(
    user: Annotated[str | None, typer.Argument(help="Another user, for an administrator.")] = None,
    as_json: AsJson = False,
) -> None:
    """Change a password. Piped in, your own needs two lines: the current one, and the new one."""
    api, answers = Api(), Answers()
    if user is None:
        given = {"currentPassword": answers.secret("Current password")}
        given["newPassword"] = answers.secret("New password", is_new=True)
        changed = api.mutate("changePassword", USER.selection, input=given)
    else:
        user_id, new = USER.find(api, user)["id"], answers.secret("New password", is_new=True)
        changed = api.mutate("resetPassword", USER.selection, userId=user_id, password=new)
    show_result(changed, as_json, f"Changed the password of {changed['username']}.")


@app.command()
def ban(user: User, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Shut a user out at once, and stop their work. Their data stays."""
    found = USER.find(api := Api(), user)
    confirm(f"Ban {found['username']}, and stop their turns and tasks?", yes)
    banned = api.mutate("banUser", USER.selection, id=found["id"], reason=reason)
    show_result(banned, as_json, f"Banned {found['username']}.")


@app.command()
def unban(user: User, as_json: AsJson = False) -> None:
    """Let a user back in, with the tokens that they had."""
    found = USER.find(api := Api(), user)
    unbanned = api.mutate("unbanUser", USER.selection, id=found["id"])
    show_result(unbanned, as_json, f"{found['username']} may sign in again.")


@app.command()
def delete(user: User, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Delete a user's account, with their sessions and work."""
    found = USER.find(api := Api(), user)
    confirm(f"Delete {found['username']}, with their sessions, tasks and schedules?", yes)
    api.mutate("deleteUser", id=found["id"], reason=reason)
    show_result(found, as_json, f"Deleted {found['username']}.")


def _welcome(api: Api, user: Any, role: Role, instances: list[Any], as_json: bool) -> None:
    name = user["username"]
    show_result(user, as_json, f"Added {name}, with the role {role}.")
    for instance in instances:
        api.mutate("grantInstanceAccess", "id", instanceId=instance["id"], userId=user["id"])
        note(f"{name} may now use {instance['name']}.")
    if not (instances or role is Role.OWNER or user["isAdmin"]):
        note(f"They can use no instance until you run `roost users grant {name} INSTANCE`.")


def _change_grant(mutation: str, user: str, instance: str, outcome: str, as_json: bool) -> None:
    found, target = USER.find(api := Api(), user), find_instance(api, instance)
    changed = api.mutate(mutation, "id name", instanceId=target["id"], userId=found["id"])
    sentence = f"{found['username']} {outcome} {changed['name']}."
    show_result({"user": found, "instance": changed}, as_json, sentence)


def _grants(api: Api, where: dict[str, Any]) -> Iterator[Any]:
    person = "id username"
    first_page = f"grantedUsers(first: {PAGE_SIZE}) {{ nodes {{ {person} }} {PAGE_INFO} }}"
    selection = f"id name {first_page}"
    if "instanceId" in where:
        instances = [api.query("instance", selection, id=where["instanceId"])]
    else:
        instances = list(api.nodes("instances", selection, first=50, **where))
    for instance in filter(None, instances):
        users = (page := instance.pop("grantedUsers"))["nodes"]
        if page["pageInfo"]["hasNextPage"]:
            users = api.nodes("grantedUsers", person, parent="Instance", id=instance["id"])
        yield from ({"user": user, "instance": instance} for user in users)
