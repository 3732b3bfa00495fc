"""Subscribers share work, and never what they may see.

The first tests also fail when the insides that roost/http/internals.py leans on change.
"""

import asyncio
import random
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from decimal import Decimal

import orjson
import pytest
from graphql import (
    get_named_type,
    is_abstract_type,
    is_enum_type,
    is_leaf_type,
    is_list_type,
    is_non_null_type,
)
from websockets.frames import Frame, Opcode

from resolvers.root import build_schema
from roost.http import internals
from roost.http.projection import CLASS, GETTER
from roost.http.sharing import GENERATION_BYTES, Sharing
from schema.events.kinds import TextDelta
from tests.support.api import LOGS, TURN_EVENTS, WORKSPACE_EVENTS, refused, text_in
from tests.support.model import Hold, Tool
from tests.support.sql_trace import traced, traced_command

NOW = datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC)
TEXTS = ["", "plain", 'a "quote" \\ and\na line', "é😀\u2028", "x" * 200]
LEAVES = {
    "String": TEXTS,
    "ID": ["id_1"],
    "Int": [0, -5, 2**31 - 1],
    "BigInt": [2**40],
    "Float": [0.5, 3],
    "Boolean": [True, False],
    "DateTime": [NOW],
    "Date": [NOW.date()],
    "Decimal": [Decimal("1.50")],
    "JSON": [{"a": [1, None]}, [], "text"],
}
ROOTS = {
    "sessionEvents": '(sessionId: "s")',
    "workspaceEvents": "",
    "instanceLogs": '(instanceId: "i")',
    "terminalOutput": '(terminalId: "t")',
}


def replaying(schema):
    """Each of its subscriptions yields the items that are given as the context."""

    async def replay(_root, info, **_arguments):
        for item in info.context:
            yield item

    schema.extensions = []
    schema.process_errors = lambda *_: None  # which would log each
    for field in schema._schema.subscription_type.fields.values():
        field.subscribe = replay
    return schema


@pytest.fixture(scope="module")
def shared():
    return replaying(internals.speed_up(build_schema()))


@pytest.fixture(scope="module")
def unshared():
    return replaying(build_schema())


async def frames_of(schema, query, items, variables=None, *, with_outlet=True):
    """And how many of them went the short way."""
    frames, direct = [], 0

    async def outlet(result):
        nonlocal direct
        frames.append(result)
        direct += 1

    async def subscribe():
        if with_outlet:
            internals._outlet.set(outlet)
        async for result in await schema.subscribe(query, variables, items):
            errors = {"errors": [error.path for error in result.errors]} if result.errors else {}
            frames.append(orjson.dumps({"data": result.data} | errors))

    await asyncio.create_task(subscribe())
    return frames, direct


def own_fields(kind):
    """Its fields, less those that lead to an entity, which are never shared."""
    return {
        name: field
        for name, field in getattr(kind, "fields", {}).items()
        if "Node" not in map(str, getattr(get_named_type(field.type), "interfaces", ()))
    }


def any_value(chance, schema, kind):
    """Now and then a wrong one."""
    if chance.random() < (0.01 if is_non_null_type(kind) else 0.3):
        return None
    kind = kind.of_type if is_non_null_type(kind) else kind
    if is_list_type(kind):
        return [any_value(chance, schema, kind.of_type) for _ in range(chance.randrange(3))]
    if is_enum_type(kind):
        return chance.choice(list(kind.wrapped_cls))
    if is_leaf_type(kind):
        return (
            object()
            if chance.random() < 0.01 and kind.name != "JSON"
            else chance.choice(LEAVES[kind.name])
        )
    if is_abstract_type(kind):
        kind = chance.choice(schema.get_possible_types(kind))
    value = object.__new__(kind.extensions[CLASS])
    for field in own_fields(kind).values():
        name = field.extensions[internals.DEFINITION].python_name
        vars(value)[name] = any_value(chance, schema, field.type)
    return value


def any_selection(chance, schema, kind, fragments):
    def condition():
        return chance.choice(["", "", "", "@skip(if: $a)", "@include(if: $b)"])

    parts = [f"__typename {condition()}"]
    for name, field in own_fields(kind).items():
        inner = get_named_type(field.type)
        for alias in chance.choices([f"{kind}_{name}", f"{kind}_{name}_2"], k=chance.randrange(3)):
            below = "" if is_leaf_type(inner) else any_selection(chance, schema, inner, fragments)
            parts.append(f"{alias}: {name} {condition()} {below}")
    for concrete in schema.get_possible_types(kind) if is_abstract_type(kind) else ():
        if chance.random() < 0.7:
            body = f"on {concrete} {{}} {any_selection(chance, schema, concrete, fragments)}"
            if chance.random() < 0.5:
                parts.append("... " + body.replace("{}", condition(), 1))
            else:
                parts.append(f"...F{len(fragments)} {condition()}")
                fragments.append(f"fragment F{len(fragments)} {body.replace('{}', '', 1)}")
    chance.shuffle(parts)
    return f"{{ {' '.join(parts)} }}"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("root", ROOTS)
async def test_shared_and_unshared_execution_give_the_same_frames(shared, unshared, root, seed):
    chance, schema, fragments = random.Random(seed), shared._schema, []
    kind = schema.subscription_type.fields[root].type
    items = list(filter(None, (any_value(chance, schema, kind) for _ in range(80))))
    selection = any_selection(chance, schema, get_named_type(kind), fragments)
    query = f"""subscription($a: Boolean!, $b: Boolean!) {{ item: {root}{ROOTS[root]} {{
        always: cursor a: cursor @skip(if: $a) b: cursor @include(if: $b) ... {selection} }} }}
        {" ".join(fragments)}"""
    # At the same time, or they would have nothing to share.
    flags = [{"a": a, "b": b} for a, b in ((True, True), (False, True), (False, True))]
    results = await asyncio.gather(*(frames_of(shared, query, items, each) for each in flags))
    for variables, (frames, direct) in zip(flags, results, strict=True):
        assert frames == (await frames_of(unshared, query, items, variables))[0]
        assert len(frames) == len(items)
        assert direct > len(items) / 2
    assert (await frames_of(shared, query, items, flags[0], with_outlet=False)) == (
        results[0][0],
        0,
    )


async def test_an_event_is_executed_once_for_each_selection(shared):
    reads = []

    class Moment(datetime):
        def astimezone(self, zone):
            reads.append(self)
            return NOW

    delta = TextDelta(
        cursor="c", at=Moment.now(), turn_id="t", agent_id=None, text="", message_id="", offset=0
    )
    results = []

    async def keep(result):
        results.append(result)
        await asyncio.sleep(0)

    async def subscribe(session, selection):
        internals._outlet.set(keep)
        query = f"subscription($id: ID!) {{ sessionEvents(sessionId: $id) {{ {selection} }} }}"
        assert [_ async for _ in await shared.subscribe(query, {"id": session}, [delta])] == []

    await asyncio.gather(*(subscribe(f"s{n}", ("at", "at cursor")[n % 2]) for n in range(10)))
    assert (len(results), len(set(map(id, results))), len(reads)) == (10, 2, 2)


def test_no_field_that_sees_the_viewer_is_plain(shared):
    types = shared._schema.type_map
    assert GETTER in types["Instance"].fields["ssh"].extensions
    assert GETTER not in types["Instance"].fields["workspace"].extensions
    for interface in ("SessionEvent", "WorkspaceEvent"):
        for event in shared._schema.get_possible_types(types[interface]):
            plain = {name for name, field in event.fields.items() if GETTER in field.extensions}
            assert plain == own_fields(event).keys(), event
    for root in ("Query", "Mutation", "Subscription"):
        assert [n for n, field in types[root].fields.items() if GETTER in field.extensions] == []


def test_a_result_is_not_taken_for_that_of_a_later_item_at_the_same_address():
    class Item:
        pass

    sharing = Sharing()
    selection = sharing.selection("key", "item", lambda item: item.secret)
    alive = []
    for number in range(5000):
        item = Item()
        item.secret = str(number) * 1000
        assert orjson.loads(sharing.result_of(item, selection))["data"]["item"] == item.secret
        alive += [item] * (number % 2)
        del item
    kept = [result for *_, result in (*sharing._newer.values(), *sharing._older.values())]
    assert 0 < sum(map(len, kept)) < 2.1 * GENERATION_BYTES
    alive.clear()
    assert sharing._newer == sharing._older == {}


@pytest.mark.parametrize("length", [0, 125, 126, 65_535, 65_536])
def test_a_frame_is_as_websockets_would_write_it(length):
    frame = Frame(Opcode.TEXT, b"x" * length).serialize(mask=False)
    assert internals._text_frame_header(length) + b"x" * length == frame


async def test_viewers_with_one_selection_see_only_their_own(team):
    other = await team.owner.new_user()
    await team.owner.grant(team.instance, other)
    viewers, start = (team.owner, team.member, other), await team.owner.cursor_now()
    async with AsyncExitStack() as held:
        streams = [
            await held.enter_async_context(viewer.subscribe(WORKSPACE_EVENTS, after=start))
            for viewer in viewers
        ]
        sessions = [await viewer.session(team.instance) for viewer in viewers]
        await team.owner.change("stop", team.instance)
        for stream in streams:
            await stream.until(lambda event: event.get("instanceStatus") == "STOPPED")
    seen = [{event["sessionId"] for event in s.seen if "sessionId" in event} for s in streams]
    assert seen == [set(sessions), {sessions[1]}, {sessions[2]}]


async def test_a_shared_stream_goes_on_without_one_who_has_lost_it(team, model):
    owner, member = team.owner, team.member
    marker = Tool("print", {"hex": b"after the revocation\n".hex()})
    script = model.script("Both see this.", hold := Hold(), " Only one sees this.", marker, "End")
    turn = await member.send(await member.session(team.instance), script.prompt)
    async with (
        owner.subscribe(TURN_EVENTS, id=turn["id"]) as kept,
        member.subscribe(TURN_EVENTS, id=turn["id"]) as lost,
        owner.subscribe(LOGS, id=team.instance) as kept_log,
        member.subscribe(LOGS, id=team.instance) as lost_log,
    ):
        for events, log in ((kept, kept_log), (lost, lost_log)):
            await events.until_text("Both see this.")
            await log.next()
        await owner.grant(team.instance, member, "revoke")
        hold.release()
        await kept.until_text("Only one sees this.")
        await kept_log.until(lambda batch: "after the revocation" in str(batch))
        for stream in (lost, lost_log):
            assert (await refused(stream.rest())).code == "NOT_FOUND"
    assert text_in(lost.seen) == "Both see this."
    assert "after the revocation" not in str(lost_log.seen)


async def test_a_list_of_instances_takes_as_many_queries_however_long_it_is(new_server, tmp_path):
    server = await new_server(command=traced_command(tmp_path)).start()  # no background queries
    for _ in range(3):
        await server.admin.running_instance()

    async def queries_for(first):
        listing = server.admin(
            f"{{ instances(first: {first}) {{ nodes {{ status ssh {{ state }} "
            "workspace { name } config { revision } } } }"
        )
        page, statements = await traced(server, listing)
        assert len(page["nodes"]) == first
        return len(statements)

    assert 0 < await queries_for(3) == await queries_for(1)
