"""Each result as a share of its target."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

from benchmarks.results import Result

LABEL_WIDTH, TARGET_WIDTH, ROW_HEIGHT, TOP = 600, 160, 24, 34
LONGEST = 1.6


def draw(results: Sequence[Result], file: Path) -> None:
    shares = [(result, result.measured / result.limit) for result in results if result.limit]
    line, height = LABEL_WIDTH + TARGET_WIDTH, TOP + len(shares) * ROW_HEIGHT + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 960 {height}" '
        'font-family="sans-serif" font-size="12" fill="#222">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{line}" y="20" text-anchor="middle">The target. Shorter is better.</text>',
        f'<path d="M{line} 26V{height - 6}" stroke="#888" stroke-dasharray="3"/>',
    ]
    for row, (result, share) in enumerate(shares):
        top, width = TOP + row * ROW_HEIGHT, round(min(max(share, 0), LONGEST) * TARGET_WIDTH)
        colour, note = ("#b4501e", ", missed") if result.is_missed else ("#2f9563", "")
        parts += [
            f'<text x="{LABEL_WIDTH - 8}" y="{top + 12}" text-anchor="end">'
            f"{escape(result.what)}</text>",
            f'<rect x="{LABEL_WIDTH}" y="{top}" width="{width}" height="16" fill="{colour}"/>',
            f'<text x="{LABEL_WIDTH + width + 5}" y="{top + 12}">{share:.0%}{note}</text>',
        ]
    file.write_text("\n".join([*parts, "</svg>\n"]))
