"""Reads all that the released schema can tell about stored data, and compares two readings."""

import json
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


def _nodes_in(schema, value):
    if isinstance(value, dict) and "id" in value and _is_node(schema.type_map[value["__typename"]]):
        yield value["__typename"], value["id"]
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _nodes_in(schema, part)


async def read_everything(schema, api):
    """Ask each root field, and then each Node that an answer names.

    Returns the query and the answer for each field's name and each (type, id).
    """
    answers, waiting = {}, []
    for name, selection in _fields(schema, schema.query_type, ()):
        answers[name] = (query := f"{{ {selection} }}"), await api(query)
        waiting += _nodes_in(schema, answers[name][1])
    while waiting:
        kind, node_id = node = waiting.pop()
        if node not in answers:
            selection = " ".join(text for _, text in _fields(schema, schema.type_map[kind], ()))
            query = f"query($id: ID!) {{ node(id: $id) {{ ... on {kind} {{ {selection} }} }} }}"
            answers[node] = query, await api(query, id=node_id)
            assert answers[node][1], node
            waiting += _nodes_in(schema, list(answers[node][1].values()))
    return answers


async def changed_answers(answers, api):
    """Ask the same again, and describe each difference."""
    changes = []
    for key, (query, before) in answers.items():
        variables = {} if isinstance(key, str) else {"id": key[1]}
        changes += _differences(str(key), before, await api(query, **variables))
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
