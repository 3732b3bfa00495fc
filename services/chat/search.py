"""Full-text search of messages, by the database's own index."""

import asyncio

from tortoise.expressions import RawSQL
from tortoise.queryset import QuerySet

from models import Message, MessageKind, MessageTerms
from services.access.actor import Actor
from services.chat.locks import visible_session
from services.chat.terms import terms_of
from services.common.errors import BadInputError
from services.common.text import limit_size
from services.storage.cursors import decode_position
from services.storage.paging import Edge, Page, PageRequest, paginate

MAX_QUERY_BYTES = 1000
SEARCHED_KINDS = (MessageKind.TEXT, MessageKind.SYSTEM)
# Search these spans of recent entries first: a common word fills its page without a full scan.
RECENT_SPANS = (500, 20_000)
LONG_TEXT = 20_000  # characters; a longer text is indexed in a thread, off the event loop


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
    actor: Actor, query: str, session_id: str | None, request: PageRequest
) -> Page[Message]:
    """The messages that hold every word of the query, newest first."""
    limit_size(query, MAX_QUERY_BYTES, "query")
    wanted = terms_of(query)
    if not wanted.indexed:
        raise BadInputError("`query` has no word in it. Type one to look for.", field="query")
    terms = sorted(wanted.indexed)
    if session_id is not None:
        terms.append(_session_term((await visible_session(actor, session_id)).id))
    entries = MessageTerms.filter(actor.in_visible_session("message__session__"))
    for passage in wanted.unspaced:  # the index has its character pairs, but not their order
        entries = entries.filter(unspaced__contains=passage)

    def matches(above: int, up_to: int) -> QuerySet[MessageTerms]:
        return entries.filter(id__in=_lookup(terms, above, up_to))

    newest = await MessageTerms.all().order_by("-id").limit(1).values_list("id")
    top = latest = newest[0][0] if newest else 0
    if request.after is not None:
        top = min(top, decode_position(MessageTerms.__name__, request.after))
    for floor in (*(top - span for span in RECENT_SPANS if top > span), 0):
        found = matches(floor, top).only("id", "message_id")
        page = await paginate(found, request, descending=True)
        if page.has_next_page:
            break
    messages = await Message.in_bulk([edge.node.message_id for edge in page.edges], "id")
    edges = [
        Edge(edge.cursor, messages[edge.node.message_id])
        for edge in page.edges
        if edge.node.message_id in messages
    ]
    return Page(edges, page.has_next_page, page.has_previous_page, matches(0, latest).count)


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


def _lookup(terms: list[str], above: int, up_to: int) -> RawSQL:
    """Build the subquery for the entries in an id range that have all the terms.

    Terms hold no ASCII punctuation, so they need no escaping in SQL or FTS5.
    """
    if MessageTerms._meta.db.capabilities.dialect == "sqlite":
        quoted = " ".join(f'"{term}"' for term in terms)
        return RawSQL(
            "(SELECT rowid FROM message_index"
            f" WHERE message_index MATCH '{quoted}' AND rowid > {above} AND rowid <= {up_to})"
        )
    listed = ", ".join(f"'{term}'" for term in terms)
    # The array forces use of the index. Otherwise the planner may scan all entries in order.
    return RawSQL(
        "(SELECT unnest(ARRAY(SELECT id FROM message_terms"
        f" WHERE string_to_array(terms, ' ') @> ARRAY[{listed}]"
        f" AND id > {above} AND id <= {up_to})))"
    )
