"""Runs the shell blocks of a page of the manual, in order, as a reader would."""

import asyncio
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

from services.adapters.openclaw.package import OPENCLAW_VERSION
from tests.support.server import ROOST

DOCS = Path(__file__).parents[2] / "docs"


def blocks_of(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.S | re.M)


def replaced(text, replacements):
    for old, new in replacements.items():
        text = text.replace(old, new)
    return text


class Reader:
    """A shell in a home folder of its own. Its variables last from one block to the next."""

    def __init__(self, home, environment):
        path = f"{Path(ROOST).parent}:{environment['PATH']}"
        self.home, self.blocks, self.replacements = home, [], {}
        self.environment = {
            name: value
            for name, value in environment.items()
            if not (name.startswith("XDG_") or name.upper().endswith("_PROXY"))
        } | {"HOME": str(home), "PATH": path}
        # `roost doctor` asks OpenClaw for its version, which the fake one does not tell.
        self.environment["ROOST_OPENCLAW_COMMAND"] = f"/bin/echo OpenClaw {OPENCLAW_VERSION}"

    @contextmanager
    def following(self, page, replacements=None):
        """Fails unless each of the page's blocks is run or skipped."""
        self.blocks, self.replacements = blocks_of(page, "sh"), replacements or {}
        assert [old for old in self.replacements if old not in "".join(self.blocks)] == []
        yield
        assert self.blocks == []

    def skip(self, words):
        """Pass over a block that needs root or a download. The page must say that it is not run."""
        assert words in self.blocks.pop(0)

    async def run(self, words, stdin=""):
        """Run the next block, which must have these words, and return its standard output."""
        block = self.blocks.pop(0)
        assert words in block
        block = replaced(block, self.replacements)
        for address in re.findall(r"https?://[\w.:-]+", block):  # none but the test's own servers
            assert any(address in new for new in self.replacements.values()), address
        saved = self.home / "variables"
        done = await asyncio.to_thread(
            subprocess.run,
            ["bash", "-aeuo", "pipefail", "-c", f'{block}env -0 > "{saved}"'],
            env=self.environment,
            cwd=self.home,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=120,
            start_new_session=True,  # so that no prompt finds the terminal of the test run
        )
        assert done.returncode == 0, f"{block}\n{done.stdout}\n{done.stderr}"
        pairs = saved.read_text().split("\0")[:-1]
        self.environment = dict(pair.split("=", 1) for pair in pairs)
        return done.stdout
