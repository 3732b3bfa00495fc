"""What people type, and bytes from anywhere."""

import json
import re
from decimal import Decimal

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.adapters.backends.lines import LineSplitter
from services.adapters.backends.local.logfile import SEGMENTS_KEPT, LogReader, LogWriter
from services.adapters.gateway.event_reader import EventReader
from services.adapters.gateway.runs import read_reply
from services.adapters.openclaw.config import render_config
from services.adapters.openclaw.console import read_console_line
from services.adapters.openclaw.user_config import parse_config
from services.common.errors import BadInputError, RoostError
from services.common.loose_json import Json
from services.common.quantities import Resources, parse_bytes, parse_cpu, value_of
from services.common.slugs import slugify


def json_values(keys, words=()):
    text = st.text(st.characters(), max_size=5) | st.sampled_from(words or [""])
    leaves = st.none() | st.booleans() | st.integers() | st.floats() | text
    return st.recursive(
        leaves,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(keys), inner),
    )


@pytest.mark.parametrize(
    ("name", "slug"),
    [
        ("Bot Alpha", "bot-alpha"),
        ("Zoë's  Straße", "zoes-strasse"),
        ("Привет мир", "privet-mir"),
        ("研究助手", "yanjiuzhushou"),
        ("../../etc; rm -rf", "etc-rm-rf"),
        ("🚀", "rocket"),
    ],
)
def test_slugs(name, slug):
    assert slugify(name) == slug


@given(st.text(min_size=1, max_size=200))
def test_any_name_gives_a_dns_label(name):
    assert re.fullmatch("[a-z0-9]([a-z0-9-]{0,38}[a-z0-9])?", slugify(name))


def test_long_and_unspellable_names_stay_apart():
    names = ["a" * 60 + "1", "a" * 60 + "2", "!!!", "???"]
    assert len({slugify(name) for name in names}) == 4


@pytest.mark.parametrize(
    ("parse", "typed", "clean"),
    [
        *(
            (parse_bytes, typed, "4Gi")
            for typed in ("4Gi", " 4 GiB", "4gi", "4.0\u00a0gib", "４Gi")
        ),
        (parse_bytes, "4GB", "4G"),
        (parse_bytes, "1.5Gi", "1.5Gi"),
        (parse_bytes, "1.1Gi", "1126Mi"),
        (parse_bytes, "1073741824", "1073741824"),
        (parse_cpu, "2000m", "2000m"),
        (parse_cpu, "500 M", "500m"),
        (parse_cpu, ".5", "0.5"),
        (parse_cpu, "10 cores", "10"),
    ],
)
def test_quantities_in_ordinary_spellings(parse, typed, clean):
    assert parse(typed, "size") == clean


@pytest.mark.parametrize(
    ("parse", "typed", "hint"),
    [
        (parse_bytes, "512m", "did you mean 512Mi"),
        (parse_bytes, "4g", "did you mean 4Gi"),
        (parse_bytes, "512", "did you mean 512Mi"),
        (parse_bytes, "1,5Gi", "point"),
        (parse_bytes, "-1Gi", "not an amount"),
        (parse_cpu, "2000", "Did you mean 2000m"),
        (parse_cpu, "0", "1m at the least"),
        (parse_cpu, "2Gi", "unknown unit"),
    ],
)
def test_ambiguous_quantities_name_the_fix(parse, typed, hint):
    with pytest.raises(BadInputError, match=hint):
        parse(typed, "size")


@given(
    st.sampled_from([parse_bytes, parse_cpu]),
    st.from_regex(r"[0-9.]{1,6} ?[mMkKGTiIbB]{0,3}", fullmatch=True),
)
def test_a_quantity_is_refused_or_is_one_that_kubernetes_takes(parse, typed):
    try:
        clean = parse(typed, "size")
    except BadInputError:
        return
    assert re.fullmatch(r"\d+(\.\d+)?(m|k|[MGT]|[KMGT]i)?", clean)
    assert parse(clean, "size") == clean
    assert value_of(clean) % Decimal("0.001" if parse is parse_cpu else 1) == 0


def test_a_default_gives_way_to_what_was_asked():
    changed = Resources().changed({"cpu_limit": "250m", "memory_request": "8Gi"})
    assert changed == Resources("250m", "250m", "8Gi", "8Gi")


def test_a_config_as_editors_save_it():
    text = "\ufeff// mine\r\n{ tools: { deny: ['a',], }, /* and */ \"key\": '${KEY}' }\r\n"
    assert parse_config(text) == {"tools": {"deny": ["a"]}, "key": "${KEY}"}


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("{ a: “b” }", "typographic quotes"),
        ("{ a: NaN }", "NaN"),
        ("{ $include: 'x' }", "one config file"),
        ("[" * 99, "levels deep"),
        ("{} {}", "line 1"),
        (" " * 300_000, "Shorten"),
    ],
    ids=range(6),
)
def test_a_bad_config_names_its_fault(text, hint):
    with pytest.raises(RoostError, match=hint):
        parse_config(text)


CONFIG_KEYS = ["tools", "fs", "workspaceOnly", "deny", "gateway", "bind", "agents", "defaults"]
CONFIG_KEYS += ["model", "models", "providers", "plugins", "allow", "entries", "logging"]


@given(st.dictionaries(st.sampled_from(CONFIG_KEYS), json_values(CONFIG_KEYS)))
def test_no_config_moves_what_roost_owns(config):
    try:
        rendered = json.loads(render_config(json.dumps(config), [], shares_host=True).text)
    except BadInputError:
        return
    assert rendered["gateway"]["bind"] == "loopback"
    assert rendered["tools"]["fs"]["workspaceOnly"] is True
    assert rendered["tools"]["exec"]["mode"] == "ask"


FRAME_KEYS = ["state", "stream", "data", "phase", "text", "message", "content", "args", "result"]
FRAME_KEYS += ["seq", "status", "meta", "agentMeta", "usage", "input", "level", "subsystem"]
FRAME_WORDS = ["final", "error", "tool", "start", "result", "assistant", "ok", "info"]


@given(st.sampled_from(["chat", "agent"]), json_values(FRAME_KEYS, FRAME_WORDS))
def test_whatever_an_agent_sends_can_be_read_and_stored(event, payload):
    frame = Json({"event": event, "ok": True, "payload": payload})
    for update in EventReader().read(frame):
        assert b"\\u0000" not in orjson.dumps(update)
    orjson.dumps([read_reply(frame), frame.plain(), read_console_line(json.dumps(payload))])


def test_half_a_character_waits_for_its_other_half():
    assert Json.parse(r'"a\ud83d"').growing_text() == "a"


@given(st.lists(st.binary(max_size=30).map(lambda data: data.replace(b"\x01", b"\n"))))
def test_lines_do_not_depend_on_how_bytes_arrive(chunks):
    whole, piecewise = LineSplitter(8), LineSplitter(8)
    lines = [line for chunk in chunks for line in piecewise.feed(chunk)] + piecewise.finish()
    assert lines == whole.feed(b"".join(chunks)) + whole.finish()
    originals = b"".join(chunks).split(b"\n")
    assert all(
        line[:7] == original.removesuffix(b"\r")[:7]
        for line, original in zip(lines, originals, strict=False)
    )


async def test_a_log_rotates_and_says_when_a_cursor_has_expired(tmp_path):
    writer, reader = LogWriter(tmp_path, segment_bytes=100), LogReader(tmp_path)
    for number in range(100):
        writer.write([b"line %d" % number])
    assert len(list(tmp_path.iterdir())) == SEGMENTS_KEPT
    position, texts = await reader.position_before_last(10), []
    while lines := await reader.read(position):
        position, texts = lines[-1].position, texts + [line.text for line in lines]
    assert texts == [f"line {number}" for number in range(90, 100)]
    with pytest.raises(BadInputError) as expired:
        await reader.read(0)
    assert expired.value.reason == "CURSOR_EXPIRED"
