"""Full-text search of messages, by the database's own index."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any

from tortoise.expressions import Q, RawSQL
from tortoise.queryset import QuerySet

from models import Message, MessageKind, MessageTerms
from services.access.actor import Actor
from services.chat.locks import visible_session
from services.chat.search_query import Clause, SearchQuery, parse_query
from services.chat.terms import is_unspaced, terms_of
from services.common.errors import BadInputError
from services.common.folding import fold
from services.storage.cursors import decode_position, encode_cursor
from services.storage.paging import Edge, Page, PageRequest

SEARCHED_KINDS = (MessageKind.TEXT, MessageKind.SYSTEM)
# Search these spans of recent entries first: a common word fills its page without a full scan.
RECENT_SPANS = (500, 20_000)
LONG_TEXT = 20_000  # characters; a longer text is indexed in a thread, off the event loop
CHECKED_AT_ONCE = 100
MAX_CHECKED = 20_000  # texts that one search reads for its phrases
INDEXED_PREFIX = 3  # letters of each term, which the index `message_prefixes` has on PostgreSQL

_STARTS = "string_to_array(regexp_replace({}, '([^ ][^ ][^ ])[^ ]+', '\\1', 'g'), ' ')"


async def index_message(message: Message, *, is_new: bool) -> None:
    """Update a message's search entry, within the transaction that stores the message.

    Deleting the message deletes the entry by cascade.
    """
    if message.kind not in SEARCHED_KINDS or (is_new and not message.text):
        return
    if message.is_withdrawn:
        await MessageTerms.filter(message_id=message.id).delete()
        return
    is_long = len(message.text) > LONG_TEXT
    entry = await asyncio.to_thread(index_entry, message) if is_long else index_entry(message)
    stored = None if is_new else await MessageTerms.get_or_none(message_id=message.id)
    if stored is None:
        await entry.save()
    elif (stored.terms, stored.unspaced) != (entry.terms, entry.unspaced):
        await MessageTerms.filter(id=stored.id).update(terms=entry.terms, unspaced=entry.unspaced)


async def search_messages(
    actor: Actor, typed: str, session_id: str | None, request: PageRequest
) -> Page[Message]:
    """The messages that match the query, newest first."""
    query = parse_query(typed)
    if session_id is not None:
        session_id = (await visible_session(actor, session_id)).id
    newest = await MessageTerms.all().order_by("-id").limit(1).values_list("id")
    search = _Search(actor, query, session_id, newest[0][0] if newest else 0)
    top = search.latest
    if request.after is not None:
        top = min(top, decode_position(MessageTerms.__name__, request.after) - 1)
    wanted = request.size() + 1
    found: list[tuple[int, str]] = []
    async with aclosing(search.batches(top, wanted)) as batches:
        async for batch in batches:
            if len(found := found + batch) >= wanted:
                break
    page = request.page_of(
        found, lambda entry: encode_cursor(MessageTerms.__name__, entry[0]), search.count
    )
    messages = await Message.in_bulk([edge.node[1] for edge in page.edges], "id")
    edges = [
        Edge(edge.cursor, messages[edge.node[1]]) for edge in page.edges if edge.node[1] in messages
    ]
    return Page(edges, page.has_next_page, page.has_previous_page, page.count)


@dataclass(frozen=True)
class _Search:
    """Finds entries by the index. It has no word order, so phrases are checked in their texts."""

    actor: Actor
    query: SearchQuery
    session_id: str | None
    latest: int  # the newest entry's id

    async def batches(self, top: int, wanted: int) -> AsyncGenerator[list[tuple[int, str]]]:
        """Yield the ids of the matching entries and of their messages, from `top` downwards."""
        size, checked = CHECKED_AT_ONCE if self._has_phrases else wanted, 0
        for floor in (*(top - span for span in RECENT_SPANS if top > span), 0):
            while top > floor:
                entries = self._entries(floor, top).order_by("-id").limit(size)
                batch: list[Any] = await entries.values_list("id", "message_id")
                top = batch[-1][0] - 1 if len(batch) == size else floor
                if not self._has_phrases:
                    yield batch
                elif (checked := checked + len(batch)) <= MAX_CHECKED:
                    yield await self._with_phrases(batch)
                else:
                    raise BadInputError(
                        f"Over {MAX_CHECKED:,} messages have the words of this phrase. Add a "
                        "rarer word, or search in one session.",
                        field="query",
                    )

    async def count(self) -> int:
        if not self._has_phrases:
            return await self._entries(0, self.latest).count()
        return sum([len(batch) async for batch in self.batches(self.latest, CHECKED_AT_ONCE)])

    @property
    def _has_phrases(self) -> bool:
        return any(len(each.tokens) > 1 for each in (*self.query.wanted, *self.query.excluded))

    def _entries(self, above: int, up_to: int) -> QuerySet[MessageTerms]:
        terms = sorted({term for each in self.query.wanted for term in each.whole_terms.indexed})
        terms += [_session_term(self.session_id)] if self.session_id else []
        prefixes = [clause.prefix for clause in self.query.wanted if clause.prefix]
        entries = MessageTerms.filter(
            self.actor.in_visible_session("message__session__"),
            id__in=_lookup(terms, prefixes, above, up_to),
        )
        for clause in self.query.wanted:
            for passage in clause.whole_terms.unspaced:  # the index has only its pairs of letters
                entries = entries.filter(unspaced__contains=passage)
        for clause in self.query.excluded:
            if len(clause.tokens) == 1:
                entries = entries.exclude(_has_token(clause))
        return entries

    async def _with_phrases(self, batch: list[tuple[int, str]]) -> list[tuple[int, str]]:
        rows = await Message.filter(id__in=[id_ for _, id_ in batch]).values_list("id", "text")
        wanted, excluded = (
            [clause.pattern for clause in clauses if len(clause.tokens) > 1]
            for clauses in (self.query.wanted, self.query.excluded)
        )

        def is_match(text: str) -> bool:
            return all(each.search(text) for each in wanted) and not any(
                each.search(text) for each in excluded
            )

        ids = await asyncio.to_thread(lambda: {id_ for id_, text in rows if is_match(fold(text))})
        return [entry for entry in batch if entry[1] in ids]


def _has_token(clause: Clause) -> Q:
    (token,) = clause.tokens
    if is_unspaced(token):
        return Q(unspaced__contains=token)
    if clause.is_prefix:
        return Q(terms__contains=f" {token}")  # the session's term comes before all others
    return Q(terms__contains=f" {token} ") | Q(terms__endswith=f" {token}")


def index_entry(message: Message) -> MessageTerms:
    terms = terms_of(message.text)
    return MessageTerms(
        message_id=message.id,
        terms=" ".join([_session_term(message.session_id), *sorted(terms.indexed)]),
        unspaced=" ".join(terms.unspaced),
    )


def _session_term(session_id: str) -> str:
    """Return the term that limits a search to one session. No text yields a term with `§`."""
    return "§" + session_id.replace("_", "")


def has_start(prefix: str) -> str:
    """Build the condition by which PostgreSQL's index finds a prefix's first letters."""
    return " @> ".join(map(_STARTS.format, ("terms", f"'{prefix}'")))


def _lookup(terms: list[str], prefixes: list[str], above: int, up_to: int) -> RawSQL:
    """Build the subquery for the entries in an id range that have all the terms and prefixes.

    Terms hold no ASCII punctuation, so they need no escaping in SQL or FTS5.
    """
    if MessageTerms._meta.db.capabilities.dialect == "sqlite":
        quoted = " ".join([*(f'"{term}"' for term in terms), *(f'"{each}"*' for each in prefixes)])
        return RawSQL(
            "(SELECT rowid FROM message_index"
            f" WHERE message_index MATCH '{quoted}' AND rowid > {above} AND rowid <= {up_to})"
        )
    conditions = [f"id > {above} AND id <= {up_to}"]
    if terms:
        conditions.append(
            f"string_to_array(terms, ' ') @> string_to_array('{' '.join(terms)}', ' ')"
        )
    for prefix in prefixes:
        conditions.append(f"strpos(terms, ' {prefix}') > 0")
        if len(prefix) >= INDEXED_PREFIX:
            conditions.append(has_start(prefix))
    # The array forces use of the index. Otherwise the planner may scan all entries in order.
    return RawSQL(
        f"(SELECT unnest(ARRAY(SELECT id FROM message_terms WHERE {' AND '.join(conditions)})))"
    )
