"""`roost api`: runs any operation. Its errors keep the API's own names."""

import re
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api, ApiError
from roost.client.app import ClientApp
from roost.client.inputs import STANDARD_INPUT, given_or_piped, read_secret, read_text
from roost.client.output import CommandError, ExitCode, show, show_json
from roost.client.variables import assign, parse_json, split_field, typed_value

app = ClientApp()

PAGE_VARIABLES = ("after", "endCursor")  # the second is what queries for `gh api` have


@app.command("api")
def run_operation(
    query: Annotated[
        str | None, typer.Argument(help="The operation, or @FILE. By default, standard input.")
    ] = None,
    raw_field: Annotated[
        list[str] | None,
        typer.Option("--raw-field", "-f", metavar="NAME=TEXT", help="A variable, as a string."),
    ] = None,
    field: Annotated[
        list[str] | None,
        typer.Option(
            "--field",
            "-F",
            metavar="NAME=VALUE",
            help="A variable, as JSON. @FILE is a file's text, and @- is standard input.",
        ),
    ] = None,
    variables: Annotated[
        str | None, typer.Option(metavar="FILE", help="A JSON object of variables.")
    ] = None,
    operation: Annotated[
        str | None, typer.Option(help="The one to run, if the document has several.")
    ] = None,
    paginate: Annotated[
        bool, typer.Option("--paginate", help="Fetch every page, by $after and pageInfo.")
    ] = False,
    select: Annotated[
        str | None, typer.Option(metavar="PATH", help="Print only this, such as viewer.username.")
    ] = None,
) -> None:
    """Run any query, mutation or subscription, and print its data as JSON."""
    raw_fields, fields = (
        list(map(split_field, raw_field or ())),
        list(map(split_field, field or ())),
    )
    readers = [query in (None, STANDARD_INPUT, "@-"), variables == STANDARD_INPUT]
    if sum(readers) + sum(value == "@-" for _, value in fields) > 1:
        raise CommandError(
            "Standard input can give only one thing. Pass the others as arguments or files.",
            ExitCode.USAGE,
        )
    text = read_text(query[1:]) if query and query[0] == "@" else given_or_piped(query, "operation")
    given = _variables(text, variables, raw_fields, fields)
    request = {"query": text, "variables": given, "operationName": operation}
    is_plain = not (paginate or "subscription" in text)
    kind, declared = ("", []) if is_plain else _describe(text, operation)
    if paginate and kind not in ("query", ""):
        raise CommandError("`--paginate` works only with a query.", ExitCode.USAGE)

    api = Api(timeout=SLOW_TIMEOUT_SECONDS)
    if kind == "subscription":
        results = _events(api, request, declared)
    else:
        results = _pages(api, request, declared) if paginate and kind else _once(api, request)
    is_single = not (paginate or kind == "subscription")
    for data in results:
        if select is None:
            show_json(data, indent=2 if is_single and sys.stdout.isatty() else None)
        else:
            _show_selected(data, select, is_strict=kind != "subscription")


def _variables(
    query: str, file: str | None, raw_fields: list[tuple[str, str]], fields: list[tuple[str, str]]
) -> dict[str, Any]:
    try:
        variables = {} if file is None else parse_json(read_text(file))
    except ValueError as error:
        raise CommandError(f"`--variables` is not JSON: {error}.", ExitCode.USAGE) from None
    if not isinstance(variables, dict):
        raise CommandError("`--variables` must hold a JSON object.", ExitCode.USAGE)
    for path, _ in (*raw_fields, *fields):
        name = re.split(r"[.\[]", path)[0]
        if not re.search(rf"\${name}\b", query):
            raise CommandError(
                f"The operation has no variable ${name}. If it should, put it in single quotes.",
                ExitCode.USAGE,
            )
    for path, text in raw_fields:
        assign(variables, path, text)
    for path, text in fields:
        if text == "@-":
            assign(variables, path, read_secret("Value"))
        else:
            assign(
                variables, path, read_text(text[1:]) if text[:1] == "@" else typed_value(path, text)
            )
    return variables


def _describe(query: str, name: str | None) -> tuple[str, list[str]]:
    """Return an operation's kind and variables, or nothing if the server should explain it."""
    from graphql import GraphQLError, get_operation_ast, parse

    try:
        operation = get_operation_ast(parse(query), name)
    except (GraphQLError, RecursionError):
        operation = None
    if operation is None:
        return "", []
    definitions = operation.variable_definitions or ()
    return operation.operation.value, [each.variable.name.value for each in definitions]


def _once(api: Api, request: dict[str, Any]) -> Iterator[Any]:
    """Yield the data, even if it is partial, and then fail if there were errors."""
    result = api.execute(request)
    if result.get("data") is not None:
        yield result["data"]
    if errors := [ApiError(error) for error in result.get("errors") or ()]:
        raise _in_own_words(errors)


def _pages(api: Api, request: dict[str, Any], declared: list[str]) -> Iterator[Any]:
    if not (variable := next((name for name in PAGE_VARIABLES if name in declared), None)):
        raise CommandError("`--paginate` needs a variable `$after: String`.", ExitCode.USAGE)
    while True:
        for data in _once(api, request):
            yield data
        found = list(_page_infos(data))
        if len(found) != 1 or not {"hasNextPage", "endCursor"} <= found[0].keys():
            raise CommandError(
                "`--paginate` needs exactly one `pageInfo { hasNextPage endCursor }` "
                f"outside any list, and the answer has {len(found)}.",
                ExitCode.USAGE,
            )
        if not found[0]["hasNextPage"]:
            return
        if found[0]["endCursor"] == request["variables"].get(variable):
            raise CommandError(f"Pass ${variable} to the list that has `pageInfo`.", ExitCode.USAGE)
        request["variables"][variable] = found[0]["endCursor"]


def _page_infos(data: object) -> Iterator[dict[str, Any]]:
    for name, value in data.items() if isinstance(data, dict) else ():
        if name == "pageInfo" and isinstance(value, dict):
            yield value
        else:
            yield from _page_infos(value)


def _events(api: Api, request: dict[str, Any], declared: list[str]) -> Iterator[Any]:
    """Resume only from a cursor that is up to date, so that no event is lost or repeated."""
    has_cursor = bool(request["variables"].get("after"))

    def can_resume() -> bool:
        return has_cursor and "after" in declared

    try:
        for data in api.subscribe(request, can_resume):
            has_cursor = any(isinstance(item, dict) and "cursor" in item for item in data.values())
            yield data
    except ApiError as error:
        raise _in_own_words([error]) from None


def _in_own_words(errors: list[ApiError]) -> CommandError:
    lines = []
    for error in errors:
        codes = filter(None, (error.extensions.get("code"), error.reason))
        lines.append(f"{error.original} ({', '.join(codes)})".removesuffix(" ()"))
    return CommandError("\n".join(lines), errors[0].exit_code)


def _show_selected(data: Any, path: str, *, is_strict: bool) -> None:
    """Print what a path leads to. The events of a subscription differ, and so may lack it."""
    values = [data]
    for step in filter(None, path.split(".")):
        holders = [value for value in values if value is not None]
        if is_strict and not all(isinstance(each, dict) and step in each for each in holders):
            show_json(data)  # since a mutation's answer may hold a secret that is shown only once
            raise CommandError(f"`--select` finds no {step} in this data.", ExitCode.USAGE)
        found = [each[step] for each in holders if isinstance(each, dict) and step in each]
        values = [item for each in found for item in (each if isinstance(each, list) else [each])]
    for value in values:
        if isinstance(value, str):
            show(value)
        else:
            show_json(value)
