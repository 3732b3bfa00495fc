import subprocess
from pathlib import Path

import pytest
from graphql import build_schema, parse, validate

from roost.http.graphiql.page import example_tabs
from tests.support.server import ROOST

ROOT = Path(__file__).parent.parent
SDL = (ROOT / "schema.graphql").read_text()
SCHEMA = build_schema(SDL)


def test_the_committed_schema_is_fresh():
    printed = subprocess.run([ROOST, "schema"], capture_output=True, text=True, check=True)
    assert printed.stdout == SDL, "run `make schema`"


def test_everything_is_described():
    bare = []
    for kind in SCHEMA.type_map.values():
        members = getattr(kind, "fields", None) or getattr(kind, "values", {})
        parts = {kind.name: kind}
        for name, member in members.items():
            parts[f"{kind}.{name}"] = member
            parts |= {f"{kind}.{name}({n})": arg for n, arg in getattr(member, "args", {}).items()}
        bare += [name for name, part in parts.items() if not part.description and "__" not in name]
    assert bare == []


@pytest.mark.parametrize("query", example_tabs(), ids=range(len(example_tabs())))
def test_the_example_tabs_are_valid(query):
    assert validate(SCHEMA, parse(query)) == []
