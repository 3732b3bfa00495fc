"""Building operations from the schema, to try every field there is."""

from graphql import (
    build_client_schema,
    get_introspection_query,
    get_named_type,
    is_abstract_type,
    is_leaf_type,
    is_required_argument,
)


async def fetch_schema(api):
    return build_client_schema((await api.post(get_introspection_query())).json()["data"])


def root_fields(schema):
    for kind in ("query", "mutation", "subscription"):
        for name, field in getattr(schema, f"{kind}_type").fields.items():
            yield kind, name, field


def select_all(schema, of_type, depth):
    """Every field that needs no argument, down to a depth."""
    named = get_named_type(of_type)
    if is_leaf_type(named):
        return ""
    if is_abstract_type(named):
        kinds = schema.get_possible_types(named)
        # Aliased, since fields of one name may differ in type from one variant to the next.
        parts = [f"... on {k.name} {_select(schema, k, depth, f'{k.name}_')}" for k in kinds]
        return f"{{ __typename {' '.join(parts)} }}"
    return _select(schema, named, depth, "")


def _select(schema, named, depth, prefix):
    parts = [
        f"{prefix}{name}: " * bool(prefix) + f"{name} {select_all(schema, field.type, depth - 1)}"
        for name, field in named.fields.items()
        if not any(map(is_required_argument, field.args.values()))
        and (depth > 0 or is_leaf_type(get_named_type(field.type)))
    ]
    return f"{{ __typename {' '.join(parts)} }}"


def operation(schema, kind, name, field, variables, depth=1):
    declared = ", ".join(f"${arg}: {field.args[arg].type}" for arg in variables)
    passed = ", ".join(f"{arg}: ${arg}" for arg in variables)
    head = f"{kind}({declared}) {{ {name}({passed})" if variables else f"{kind} {{ {name}"
    return f"{head} {select_all(schema, field.type, depth)} }}"
