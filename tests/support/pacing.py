"""An answer that streams for as long as a test needs, in several passages."""

from tests.support.model import Hold, Tool


class PacedAnswer:
    def __init__(self, model, words):
        self.holds, parts = [], []
        for number in range(words):
            self.holds.append(Hold())
            parts += [self.holds[-1], f"w{number}é😀 "]
            if number % 20 == 19:
                parts += [".", Tool("read", {"path": "SOUL.md"})]
        self.script = model.script(*parts, "End.")

    async def release(self, between):
        """Let the words through, and await `between` after each."""
        for hold in self.holds:
            await hold.reached.wait()
            hold.release()
            await between()
