"""Rewords the server's messages, which name the API's fields and operations, for a command."""

import re
import shlex
from contextvars import ContextVar
from typing import Any

running_command: ContextVar[Any] = ContextVar("running_command", default=None)  # its context

# The command that stands for each name of the API that a message recommends.
COMMANDS = {
    "Instance.models": "roost providers models NAME",
    "cancelTask": "roost tasks cancel TASK",
    "compactSession": "roost sessions compact SESSION",
    "createModelProvider": "roost providers add NAME",
    "createSession": "roost chat INSTANCE --new",
    "deleteTask": "roost tasks delete TASK",
    "login": "roost login",
    "respondToAction": "roost approvals",
    "restartInstance": "roost instances restart INSTANCE",
    "revokeApiToken": "roost tokens revoke TOKEN",
    "sendTaskInput": "roost tasks send TASK",
    "setCredential": "roost credentials set KEY",
    "startInstance": "roost instances start INSTANCE",
    "updateInstanceConfig": "roost config edit INSTANCE",
    "withVersion: true": "--with-version",
}
# A field stands for the parameter of its own name, less `Id`, or else for the first of these.
PARAMETERS = {
    "actionId": ("option",),
    "apiKey": ("with_key",),
    "baseUrl": ("url",),
    "costUsd": ("max_cost",),
    "displayName": ("name",),
    "expiresAt": ("expires",),
    "fileIds": ("file",),
    "limits": ("max_cost",),
    "messageId": ("approval",),
    "models": ("model",),
    "text": ("prompt",),
    "timeoutSeconds": ("timeout",),
}
# What to call a field that the command has no parameter for.
PLAIN_WORDS = {
    "api": "the API",
    "apiKey": "the key",
    "baseUrl": "the address",
    "config": "the config",
    "currentPassword": "the current password",
    "instanceId": "the instance",
    "newPassword": "the new password",
    "password": "the password",
    "path": "the path",
    "userId": "the user",
    "value": "the secret",
    "workspaceId": "the workspace",
}
_OTHER_OPERATION = re.compile(
    "(allow|attach|clone|configure|connect|create|delete|set|update|upgrade)[A-Z][A-Za-z]+"
)
_NOT_FOUND = re.compile(r"There is no such ([\w ]+)\. Check `(\w+)`\.")
_OVERFLOW = re.compile(r"Variable .* non 32-bit signed integer value: (-?\d+)")
_QUOTED = re.compile("`([^`\n]+)`")


def reword(message: str | None, *, has_fields: bool = True) -> str:
    """Name commands and options in place of operations and fields.

    Pass `has_fields=False` for a message about a config, whose keys can look like fields.
    """
    if missing := _NOT_FOUND.fullmatch(message or ""):
        typed = _typed_for(missing[2])
        if typed and " of " in missing[1]:  # such as a member of this workspace
            return f"{typed} is no {missing[1]}."
        return f"There is no {missing[1]} {typed}." if typed else f"There is no such {missing[1]}."
    if overflow := _OVERFLOW.fullmatch(message or ""):
        return f"{overflow[1]} is too large a number."

    def replace(quoted: re.Match[str]) -> str:
        name = quoted[1]
        if name in COMMANDS:
            instance = shlex.quote(_typed_for("instanceId") or "INSTANCE")
            return f"`{COMMANDS[name].replace('INSTANCE', instance)}`"
        is_field = has_fields or (name == "config" and quoted.start() == 0)
        if is_field and (parameter := _parameter_for(name)):
            is_option = parameter.param_type_name == "option"
            return f"`{parameter.opts[0] if is_option else parameter.name.upper()}`"
        if is_field and (words := PLAIN_WORDS.get(name)):
            begins_sentence = quoted.string[: quoted.start()][-2:] in ("", ". ")
            return words[0].upper() + words[1:] if begins_sentence else words
        if _OTHER_OPERATION.fullmatch(name):
            return f"{quoted[0]} in `roost api`"
        return quoted[0]

    return _QUOTED.sub(replace, message or "")


def _typed_for(field: str) -> Any:
    parameter = _parameter_for(field)
    return parameter and running_command.get().params.get(parameter.name)


def _parameter_for(field: str) -> Any:
    context = running_command.get()
    parameters = {each.name: each for each in context.command.params} if context else {}
    if field == "id":
        return next((p for p in parameters.values() if p.param_type_name == "argument"), None)
    own_name = re.sub("(?=[A-Z])", "_", field.removesuffix("Id")).lower()
    names = (own_name, *PARAMETERS.get(field, ()))
    return next((parameters[name] for name in names if name in parameters), None)
