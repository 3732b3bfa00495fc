"""Reads all that the released schema can tell about stored data, and compares two readings."""

import json
import re
from datetime import UTC, datetime

from graphql import get_named_type, is_abstract_type, is_leaf_type, is_required_argument

# Fields that tell of the running process or of the product itself, and not of stored data.
NOT_STORED = {
    "Query": {"serverInfo", "serverStats", "sshOverview", "sshMetrics", "providers"},
    "Instance": {"agentHealth", "commands", "models"},
    "SshStatus": {"health", "tunnels", "transitions"},
    "Agent": {"tools", "skills", "prompt"},
    "Channel": {"health"},
    "Workspace": {"eventCursor"},  # a start adds events
    "Quota": {"standing"},  # of the present month; `usage` has the same figures
    "Integration": {"name", "description", "category", "scopes"},
}
# Lists that a start, a new day or a later version adds to. Every earlier item must still be there.
GROWING_LISTS = {"roles", "loopDefinitions", "integrations", "usage.days"}
GROWING_CONNECTIONS = {"AuditEntryConnection", "SshEventConnection"}


def _is_node(kind):
    return any(interface.name == "Node" for interface in getattr(kind, "interfaces", ()))


def _arguments(field):
    if "month" in field.args:  # so that the query means the same when it is asked again
        return f'(month: "{datetime.now(UTC):%Y-%m}")'
    return "(first: 200)" if "first" in field.args else ""


def _fields(schema, kind, parents):
    """Select every field that needs no argument. Of another Node, select the id alone."""
    for name, field in kind.fields.items():
        named = get_named_type(field.type)
        if (
            name in NOT_STORED.get(kind.name, ())
            or any(map(is_required_argument, field.args.values()))
            or named in parents
            or (kind.name.endswith("Edge") and name == "node")  # the same as in `nodes`
        ):
            continue
        yield name, f"{name}{_arguments(field)} {_selection(schema, named, (*parents, kind))}"


def _selection(schema, kind, parents=()):
    if is_leaf_type(kind):
        return ""
    if _is_node(kind):
        return "{ __typename id }"
    if not is_abstract_type(kind):
        return f"{{ __typename {' '.join(text for _, text in _fields(schema, kind, parents))} }}"
    variants = []
    for variant in schema.get_possible_types(kind):
        # Aliased, since fields of one name may differ in type from one variant to the next.
        fields = [f"{variant}_{name}: {text}" for name, text in _fields(schema, variant, parents)]
        variants.append(f"... on {variant} {{ {' '.join(fields)} }}")
    return f"{{ __typename {' '.join(variants)} }}"


def nodes_in(schema, value):
    """The type and the id of each Node in an answer."""
    if isinstance(value, dict) and "id" in value and _is_node(schema.type_map[value["__typename"]]):
        yield value["__typename"], value["id"]
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from nodes_in(schema, part)


async def _ask(api, query):
    result = (await api.post(query)).json()
    assert "errors" not in result, result["errors"]
    return result["data"]


async def read_everything(schema, api):
    """Ask every root field, and for each Node that an answer names. Returns answers by query."""
    query = f"{{ {' '.join(text for _, text in _fields(schema, schema.query_type, ()))} }}"
    answers, asked = {query: await _ask(api, query)}, set()
    while waiting := set(nodes_in(schema, answers)) - asked:
        asked |= waiting
        for kind in {kind for kind, _ in waiting}:
            ids = sorted(node_id for of_kind, node_id in waiting if of_kind == kind)
            aliases = {re.sub(r"\W", "_", node_id): node_id for node_id in ids}
            lookups = " ".join(
                f'{alias}: node(id: "{i}") {{ ...All }}' for alias, i in aliases.items()
            )
            fields = " ".join(text for _, text in _fields(schema, schema.type_map[kind], ()))
            query = f"{{ {lookups} }} fragment All on {kind} {{ __typename {fields} }}"
            answers[query] = await _ask(api, query)
            assert all(answers[query].values()), ids
    return answers


async def changed_answers(answers, api):
    """Ask the same again, and describe each difference."""
    changes = []
    for query, before in answers.items():
        after = await _ask(api, query)
        for name in before:
            changes += _differences(name, before[name], after[name])
    return changes


def _differences(path, before, after):
    if isinstance(before, dict) and before.get("isBuiltIn"):  # its words are the product's
        before = {"name": before["name"]}
    if isinstance(before, dict) and isinstance(after, dict):
        if before.get("__typename") in GROWING_CONNECTIONS:
            yield from _missing_items(path, before["nodes"], after["nodes"])
        else:
            for name, value in before.items():
                yield from _differences(f"{path}.{name}", value, after.get(name))
    elif path in GROWING_LISTS:
        yield from _missing_items(path, before, after)
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for place, pair in enumerate(zip(before, after, strict=True)):
            yield from _differences(f"{path}[{place}]", *pair)
    elif before != after:
        yield f"{path} was {json.dumps(before)[:300]}, and is {json.dumps(after)[:300]}"


def _missing_items(path, before, after):
    for item in before:
        if all(any(_differences("", item, other)) for other in after):
            yield f"{path} lacks {json.dumps(item)[:300]}"
