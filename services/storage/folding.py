"""Text in SQL without its differences of case, accents and width, alike on both databases.

Neither database's `lower` will do: SQLite's knows only ASCII, and PostgreSQL's goes by its locale.
"""

import unicodedata
from functools import cache

from services.common.folding import LAST_FOLDED, fold_decomposed
from services.storage.database import uses_postgres
from services.storage.sqlite import FOLD_FUNCTION


def folded_sql(text_sql: str) -> str:
    """Return SQL that computes `fold` of an SQL expression, and compares by code point."""
    if not uses_postgres():
        return f"{FOLD_FUNCTION}({text_sql})"
    before, after = _postgres_fold()
    is_ascii = f"octet_length({text_sql}) = length({text_sql})"
    lower = f'lower(({text_sql}) COLLATE "C")'
    return f'(CASE WHEN {is_ascii} THEN {lower} ELSE {before}{text_sql}{after} END COLLATE "C")'


@cache
def _postgres_fold() -> tuple[str, str]:
    """Return the SQL that goes before and after an expression to fold it."""
    every = "".join(map(chr, range(LAST_FOLDED + 1)))
    blocks = (every[start : start + 256] for start in range(0, len(every), 256))
    changes = {
        character: folded
        for block in blocks
        if fold_decomposed(block) != block  # most have nothing to fold
        for character in block
        if unicodedata.is_normalized("NFKD", character)
        and (folded := fold_decomposed(character)) != character
    }
    # `translate` reads its list from the start for each character, so the commonest come first.
    single = {character: character for character in " abcdefghijklmnopqrstuvwxyz0123456789"}
    single |= {old: new for old, new in changes.items() if len(new) == 1}
    dropped = "".join(old for old, new in changes.items() if not new)
    before = "translate(normalize("
    after = f", NFKD), '{''.join(single)}{dropped}', '{''.join(single.values())}')"
    for old, new in changes.items():
        if len(new) > 1:
            before, after = f"replace({before}", f"{after}, '{old}', '{new}')"
    return f"normalize({before}", f"{after}, NFC)"
