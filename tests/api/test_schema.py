import re
import subprocess
from pathlib import Path

from graphql import build_schema, find_breaking_changes, parse, validate

from roost.http.graphiql.page import example_tabs
from roost.settings import Settings
from schema.events.catalog import EVENT_TYPES, SESSION_EVENTS, WORKSPACE_EVENTS
from schema.events.interfaces import SessionEvent, WorkspaceEvent
from services.events.kinds import KINDS
from tests.support.node import installed_copy, npm
from tests.support.server import ROOST

ROOT = Path(__file__).parents[2]
SDL = (ROOT / "schema.graphql").read_text()
SCHEMA = build_schema(SDL)
PAGES = [*ROOT.glob("*.md"), ROOT / "examples/README.md", *ROOT.glob("docs/**/*.md")]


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


def test_every_type_of_event_is_listed_and_has_a_stored_kind():
    assert set(SESSION_EVENTS) == set(SessionEvent.__subclasses__())
    assert set(WORKSPACE_EVENTS) == set(WorkspaceEvent.__subclasses__())
    assert EVENT_TYPES.keys() <= KINDS.keys()


def test_nothing_that_was_released_is_broken():
    released = build_schema((ROOT / "tests/released.graphql").read_text())
    assert [change.description for change in find_breaking_changes(released, SCHEMA)] == []


async def test_graphql_eslint_has_no_complaint(tmp_path):
    await npm(await installed_copy(ROOT, "tests/schema_lint", tmp_path), "run", "lint")


def test_the_examples_in_the_tabs_and_the_docs_are_valid():
    blocks = re.findall(r"```graphql\n(.*?)```", "".join(map(Path.read_text, PAGES)), re.DOTALL)
    assert blocks
    for query in (*example_tabs(), *blocks):
        assert validate(SCHEMA, parse(query)) == [], query


def test_every_link_between_pages_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
                assert anchor in slugs, (page.name, path, anchor)


def test_every_setting_is_documented():
    text = "".join(map(Path.read_text, PAGES))
    assert [name for name in Settings.model_fields if name.upper() not in text] == []
