"""Every page can be found. `tests/api/test_schema.py` checks that every link leads somewhere."""

import re

from tests.docs import test_guides
from tests.docs.guide import DOCS


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (DOCS / "README.md").read_text(), re.MULTILINE)
    pages = [str(page.relative_to(DOCS)) for page in DOCS.rglob("*.md")]
    assert sorted(["README.md", *listed]) == sorted(pages)


def test_every_guide_has_a_test_of_its_name():
    names = [f"test_{page.stem.replace('-', '_')}" for page in DOCS.glob("how-to/*.md")]
    assert names
    assert [name for name in names if not hasattr(test_guides, name)] == []
