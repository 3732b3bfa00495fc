"""`roost providers`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.inputs import confirm, read_secret
from roost.client.lookup import Kind, is_id, workspace_id
from roost.client.options import AsJson, Workspace, Yes, enum_value
from roost.client.output import CommandError, ExitCode, show_json, show_result, warn
from roost.client.tables import Columns, counted, show_list
from roost.client.wording import reword

app = ClientApp("providers", "List, add, test and delete model providers.")

MODEL = "name contextWindow maxOutputTokens reasoning images"
FIELDS = f"id name source api baseUrl maskedKey problem instance {{ id name }} models {{ {MODEL} }}"
PROVIDER = Kind("ModelProvider", "modelProviders", FIELDS, noun="provider")
COLUMNS: Columns = {
    "NAME": "name",
    "SOURCE": "source",
    "INSTANCE": "instance.name",
    "URL": "baseUrl",
    "KEY": "maskedKey",
    "MODELS": lambda provider: len(provider["models"]),
    "PROBLEM": lambda provider: reword(provider["problem"]),
}


class ModelApi(StrEnum):
    OPENAI_CHAT_COMPLETIONS = "openai-chat-completions"
    OPENAI_RESPONSES = "openai-responses"
    ANTHROPIC_MESSAGES = "anthropic-messages"
    GEMINI = "gemini"


Name = Annotated[str, typer.Argument(help="The provider's name or id.")]
Url = Annotated[str | None, typer.Option(help="Its address, such as http://localhost:11434.")]
Speaks = Annotated[
    ModelApi | None,
    typer.Option(
        "--api", case_sensitive=False, metavar="API", help=f"One of {', '.join(ModelApi)}."
    ),
]
WithKey = Annotated[
    bool, typer.Option("--with-key", help="Ask for its API key, or read it from standard input.")
]
Models = Annotated[
    list[str] | None,
    typer.Option(help="A model's name. Repeat it for more. By default the provider is asked."),
]
ContextWindow = Annotated[
    int | None, typer.Option(min=1, help="How many tokens each named model holds.")
]
MaxOutputTokens = Annotated[
    int | None, typer.Option(min=1, help="How many each can write in one answer.")
]


@app.command("list")
def list_providers(workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Show the providers, with those that credentials and configs define."""
    show_list(_all(Api(), workspace), as_json, COLUMNS)


@app.command()
def add(
    name: Annotated[str, typer.Argument(help="A vendor, such as anthropic, or any other name.")],
    url: Url = None,
    api: Speaks = None,
    with_key: WithKey = False,
    model: Models = None,
    context_window: ContextWindow = None,
    max_output_tokens: MaxOutputTokens = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Give every instance of a workspace a provider."""
    server = Api()
    given = {
        "name": name,
        "workspaceId": workspace_id(server, workspace),
        "baseUrl": url,
        "api": enum_value(api),
        "models": _models(model, [], context_window, max_output_tokens),
        "apiKey": read_secret("Key") if with_key else None,
    }
    _report("Added", server.mutate("createModelProvider", FIELDS, input=given), as_json)


@app.command()
def update(
    name: Name,
    url: Url = None,
    api: Speaks = None,
    with_key: WithKey = False,
    model: Models = None,
    context_window: ContextWindow = None,
    max_output_tokens: MaxOutputTokens = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Change a provider's address, key or models."""
    provider = _find(server := Api(), name, workspace)
    changes = {
        "baseUrl": url,
        "api": enum_value(api),
        "models": _models(model, provider["models"], context_window, max_output_tokens),
        "apiKey": read_secret("Key") if with_key else None,
    }
    if all(value is None for value in changes.values()):
        raise CommandError("Name what to change, such as `--url` or `--with-key`.", ExitCode.USAGE)
    changed = server.mutate("updateModelProvider", FIELDS, input=changes | {"id": provider["id"]})
    _report("Changed", changed, as_json)


@app.command()
def models(name: Name, workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Show a provider's models, under the names that configs and agents use."""
    provider = _find(Api(), name, workspace)
    columns: Columns = {
        "MODEL": lambda model: f"{provider['name']}/{model['name']}",
        "CONTEXT": "contextWindow",
        "OUTPUT": "maxOutputTokens",
        "REASONING": "reasoning",
        "IMAGES": "images",
    }
    show_list(provider["models"], as_json, columns)


@app.command("test")
def try_out(name: Name, workspace: Workspace = None, as_json: AsJson = False) -> None:
    """Ask a provider for its models, which checks its address and key and costs nothing."""
    provider = _find(api := Api(), name, workspace)
    selection = f"ok error latencyMs models {{ {MODEL} }}"
    result = api.mutate("testModelProvider", selection, id=provider["id"])
    if result["ok"]:
        listed = counted(len(result["models"]), "model")
        sentence = f"{provider['name']} answered in {result['latencyMs']} ms, with {listed}."
        show_result(result, as_json, sentence)
        return
    if as_json:
        show_json(result)
    raise CommandError(f"{provider['name']} failed the test. {reword(result['error'])}")


@app.command()
def delete(
    name: Name, workspace: Workspace = None, yes: Yes = False, as_json: AsJson = False
) -> None:
    """Delete a provider, or the credential that defines it."""
    provider = _find(api := Api(), name, workspace)
    confirm(f"Delete the provider {provider['name']}, with its key?", yes)
    api.mutate("deleteModelProvider", id=provider["id"])
    show_result(provider, as_json, f"Deleted {provider['name']}.")


def _all(api: Api, workspace: str | None) -> Any:
    return api.query("modelProviders", FIELDS, workspaceId=workspace_id(api, workspace))


def _find(api: Api, name: str, workspace: str | None) -> Any:
    provider = api.node(PROVIDER.type, name.strip(), FIELDS) if is_id(name) else None
    return provider or PROVIDER.choose(name, _all(api, workspace))


def _models(
    names: list[str] | None, present: list[Any], context_window: int | None, output: int | None
) -> list[Any] | None:
    """The models to set, or None to leave them. One that is named again keeps its other values."""
    limits = {"contextWindow": context_window, "maxOutputTokens": output}
    limits = {field: limit for field, limit in limits.items() if limit is not None}
    known = {model["name"]: model for model in present}
    if not (names or limits):
        return None
    if not (names or known):
        raise CommandError("Name the models that this is for with `--model`.", ExitCode.USAGE)
    wanted = [name.strip() for listed in names or () for name in listed.split(",") if name.strip()]
    return [known.get(name, {"name": name}) | limits for name in wanted or known]


def _report(verb: str, provider: Any, as_json: bool) -> None:
    offered = counted(len(provider["models"]), "model")
    show_result(provider, as_json, f"{verb} {provider['name']}, with {offered}.")
    if provider["problem"]:
        warn(reword(provider["problem"]))
        if not provider["maskedKey"]:
            warn(f"If it needs a key, run `roost providers update {provider['name']} --with-key`.")
