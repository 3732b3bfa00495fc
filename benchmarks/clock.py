"""Each delta's text is the time when it was sent, in about as many characters as a word."""

import time

TICK_NANOSECONDS = 100_000
TICKS = 16**5


def stamp() -> str:
    return f"{time.monotonic_ns() // TICK_NANOSECONDS % TICKS:05x} "


def age_in_ms(word: str) -> float:
    return (int(stamp(), 16) - int(word, 16)) % TICKS * TICK_NANOSECONDS / 1e6
