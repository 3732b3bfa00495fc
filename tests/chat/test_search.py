import random
import re
import sqlite3
import unicodedata
from contextlib import closing

import asyncpg
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from services.chat.search import has_start
from services.chat.snippets import Snippet, snippet_of
from services.chat.terms import pattern_for, terms_of, tokens_of
from services.common.folding import fold
from tests.support.api import refused
from tests.support.sessions import delete, new_member, search, texts_found
from tests.support.sql_trace import traced, traced_command

FRENCH = "Le café de Łódź, Straße 5, est très bon 🎉"
CHINESE = "我们明天去北京大学参观API文档"
SCATTERED = "北京很好，南京大桥旁有大学"
CODE = 'It\'s 100% NOT near: user_id = "x" OR (a*b)'
OTHERS = "Привет, мир. नमस्ते दुनिया 서울에서 ガイド"


@pytest.fixture
async def instance(admin, model):
    return await admin.running_instance(config=model.config())


async def test_text_is_found_in_any_script_however_it_is_typed(admin, instance):
    session = await admin.session(instance)
    for text in (FRENCH, CHINESE, SCATTERED, CODE, OTHERS):
        await admin.send(session, text, wait=True)
    for expected, queries in (
        ([FRENCH], ["café", "CAFE", "cafe\u0301", " tres  cafe ", "lodz strasse", "🎉"]),
        ([CHINESE], ["观", "明天", "北京大学", "ａｐｉ", "参观api文档", "文档 我们"]),
        ([SCATTERED, CHINESE], ["京", "北京", "北京 大学"]),
        ([CODE], ["it’s", "100%", "NOT", '"x" OR (a*', "near:", "user_id", "--user"]),
        ([OTHERS], ["ПРИВЕТ", "दुनिया", "서울", "ｶﾞｲﾄﾞ"]),
        ([], ["cafe OR mir", "caf", "京北", "cafe 北京", "'; --y"]),
    ):
        for query in queries:
            assert await texts_found(admin, query, session) == expected, query
    assert (await refused(search(admin, ' "*" '))).field == "query"
    assert (await refused(search(admin, "x" * 1001))).code == "PAYLOAD_TOO_LARGE"


async def test_prefixes_phrases_and_exclusions(admin, instance):
    session = await admin.session(instance)
    first, second = "Müller's café: the deployment failed", "We deploy, then the CAFE failed again"
    for text in (first, second, CHINESE, SCATTERED):
        await admin.send(session, text, wait=True)
    for expected, queries in (
        ([second, first], ["deploy*", "DÉP* fail*", "de*", "cafe -mull", 'cafe -"again failed"']),
        (
            [first],
            ['"deployment failed"', "“cafe the”", '"the deplo*"', '"the deplo"*', "deploym*"],
        ),
        ([first], ["cafe -deploy", 'cafe -"cafe failed"', "cafe -again", "cafe –failed.again"]),
        ([second], ["cafe -muller", "deploy", "cafe -mül*", '"deploy then"', "we -deployment"]),
        ([CHINESE], ["北京 -南京", '"参观 api 文档"', "北京* ap*"]),
        ([], ['"failed deployment"', "ploy*", "cafe -deploy*", '"the deploy"', '"muller cafe"']),
    ):
        for query in queries:
            found = await search(admin, query, session, "totalCount nodes { text }")
            assert [node["text"] for node in found["nodes"]] == expected, query
            assert found["totalCount"] == len(expected), query
    assert "only excludes" in (await refused(search(admin, "-muller"))).message

    selection = """pageInfo { endCursor hasNextPage }
        nodes { snippet(query: $query) { text matches { offset length } } }"""
    query = 'fail* muller "cafe the"'
    (node,) = (await search(admin, query, session, selection))["nodes"]
    matches = [(each["offset"], each["length"]) for each in node["snippet"]["matches"]]
    assert (node["snippet"]["text"], matches) == (first, [(0, 6), (9, 9), (30, 6)])
    page = await search(admin, 'the -"no such"', session, selection, first=1)
    after = page["pageInfo"]["endCursor"]
    rest = await search(admin, 'the -"no such"', session, selection, first=1, after=after)
    assert [each["pageInfo"]["hasNextPage"] for each in (page, rest)] == [True, False]
    assert rest["nodes"][0]["snippet"]["text"] == first


@pytest.mark.databases("postgres")
async def test_a_prefix_is_looked_up_in_an_index(server):
    explain = f"EXPLAIN SELECT id FROM message_terms WHERE {has_start('deploy')}"
    connection = await asyncpg.connect(server.environment["ROOST_DATABASE_URL"])
    await connection.execute("SET enable_seqscan = off")
    plan = str(await connection.fetch(explain))
    await connection.close()
    assert "message_prefixes" in plan


def marked_in(snippet):
    units = snippet.text.encode("utf-16-le")
    cuts = (units[2 * each.offset : 2 * (each.offset + each.length)] for each in snippet.matches)
    return [cut.decode("utf-16-le") for cut in cuts]


async def test_a_snippet_shows_where_most_of_the_query_is():
    text = f"A cafe. {'Filler 😀 words. ' * 2000}The Straße by the Cafe\u0301 ｶﾞｲﾄﾞ. {'More. ' * 99}"
    snippet = await snippet_of(text, "cafe strasse ガイド", 80)
    assert marked_in(snippet) == ["Straße", "Cafe\u0301", "ｶﾞｲﾄﾞ"]
    assert re.fullmatch(r"…(Filler|words\.|😀) .{60,80} More\.…", snippet.text)
    assert (await snippet_of("Nothing here", "cafe", 80)) == Snippet("Nothing here", [])


@given(st.text(), st.data())
async def test_every_word_of_a_text_is_found_and_marked(text, data):
    assume(tokens := tokens_of(text))
    assert terms_of(" ".join(tokens)).indexed == terms_of(text).indexed
    assert pattern_for(tokens, is_prefix=False).search(fold(text))
    token = data.draw(st.sampled_from(tokens))
    assert any(token in fold(each) for each in marked_in(await snippet_of(text, token, 2000)))


async def test_search_covers_what_the_viewer_may_see(admin, instance):
    member = await new_member(admin, instance)
    own, other = await member.session(instance), await admin.session(instance)
    await member.send(own, "My quokka", wait=True)
    await admin.send(other, "Their quokka", wait=True)
    assert await texts_found(member, "quokka") == ["My quokka"]
    assert await texts_found(admin, "quokka", own) == ["My quokka"]
    assert (await refused(search(member, "quokka", other))).code == "NOT_FOUND"

    selection = "totalCount nodes { text } pageInfo { endCursor hasNextPage }"
    first = await search(admin, "quokka", None, selection, first=1)
    rest = await search(admin, "quokka", None, selection, after=first["pageInfo"]["endCursor"])
    assert first["nodes"] + rest["nodes"] == [{"text": "Their quokka"}, {"text": "My quokka"}]
    assert (rest["totalCount"], rest["pageInfo"]["hasNextPage"]) == (2, False)
    await delete(admin, "Session", other)
    assert await texts_found(admin, "quokka") == ["My quokka"]


async def test_the_end_of_the_longest_message_is_found(admin, instance):
    rng = random.Random(1)
    filler = "".join(chr(rng.randrange(0x4E00, 0x9FFF)) for _ in range(340_000))
    session = await admin.session(instance)
    await admin.send(session, f"{'z' * 9000} {filler} finale")
    for query in ("finale", filler[-6:]):
        assert await search(admin, query, session, "totalCount") == {"totalCount": 1}


@pytest.mark.databases("sqlite")  # which can count its steps
async def test_a_longer_history_costs_no_more_to_search(new_server, model, tmp_path):
    server = await new_server(command=traced_command(tmp_path)).start()
    instance = await server.admin.running_instance(config=model.config())
    member = await new_member(server.admin, instance)
    session = await member.session(instance)
    await member.send(session, "A rare word", wait=True)

    def grow(start, end):
        server.sql(
            """WITH RECURSIVE n(i) AS (SELECT $1 UNION ALL SELECT i + 1 FROM n WHERE i + 1 < $2)
            INSERT INTO messages (id, created_at, updated_at, session_id, position, role, kind,
                status, text, details)
            SELECT 'msg_' || i, created_at, updated_at, session_id, i, role, kind, status, text,
                details FROM n, messages WHERE text = 'Unscripted.' AND turn_id IS NOT NULL""",
            start,
            end,
        )
        server.sql(
            """INSERT INTO message_terms (message_id, terms, unspaced)
            SELECT id, (SELECT terms FROM message_terms WHERE terms LIKE '%unscripted'), ''
            FROM messages WHERE position >= $1""",
            start,
        )

    async def steps(query, within):
        """How many instructions SQLite runs for a search."""
        texts, statements = await traced(server, texts_found(member, query, within))
        assert len(texts) == (1 if query == "rare" else 50)
        ticks = []
        with closing(sqlite3.connect(server.data_dir / "roost.db")) as database:
            database.set_progress_handler(lambda: ticks.append(1), 10)
            for statement, values in statements:
                database.execute(statement, values or ()).fetchall()
        return len(ticks)

    searches = [(query, within) for query in ("rare", "unscripted") for within in (None, session)]
    grow(1_000, 3_000)
    short = [await steps(*one) for one in searches]
    grow(3_000, 21_000)
    for one, before in zip(searches, short, strict=True):
        assert await steps(*one) < 2 * before, one


@given(st.text())
def test_terms_are_plain_and_the_same_for_equivalent_text(text):
    terms = terms_of(text)
    assert all(re.fullmatch(r"(?:[a-z0-9]|[^\x00-\x7f\s§])+", term) for term in terms.indexed)
    assert terms_of(unicodedata.normalize("NFD", text)) == terms
