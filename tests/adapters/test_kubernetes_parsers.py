import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.adapters.backends.interface import Phase
from services.adapters.backends.kubernetes.drift import amount_of
from services.adapters.backends.kubernetes.kinds import Kind
from services.adapters.backends.kubernetes.logs import LineNumberer
from services.adapters.backends.kubernetes.manifests import manifests_of
from services.adapters.backends.kubernetes.observation import observe
from services.common.loose_json import Json
from tests.support.kubernetes.admission import UNITS, amount, canonical
from tests.support.kubernetes.driver import new_spec
from tests.support.kubernetes.kubelet import stamped

ONE_REPLICA = Json({"spec": {"replicas": 1}})


@given(st.integers(1, 10**6), st.sampled_from(sorted(UNITS)))
def test_a_quantity_keeps_its_value_in_the_servers_spelling(number, unit):
    quantity = f"{number}{unit}"
    assert amount_of(canonical(quantity)) == amount_of(quantity) == amount(quantity)


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, -5, 10**9]), st.binary(max_size=9)), max_size=30),
    st.integers(1, 60),
)
def test_positions_grow_however_the_log_is_stamped_and_cut(steps, chunk):
    moment, data = 1_800_000_000 * 10**9, b""
    for step, text in steps:
        moment += step
        data += stamped(moment, text.replace(b"\n", b""))
    numberer = LineNumberer()
    lines = [line for at in range(0, len(data), chunk) for line in numberer.feed(data[at:][:chunk])]
    assert lines == LineNumberer().feed(data)
    assert [line.position for line in lines] == sorted({line.position for line in lines})
    assert len(lines) == len(steps)


def test_a_timestamp_means_the_same_in_any_zone_and_length():
    short, long = b"2027-01-01T02:00:00.5+02:00 a\n", b"2027-01-01T00:00:00.500000000Z a\n"
    assert LineNumberer().feed(short) == LineNumberer().feed(long) != []


@pytest.mark.parametrize(
    "config",
    [
        {"channels": {"telegram": {"botToken": "hush"}}},
        {"env": {"vars": {"ANY": "hush"}}},
        {"mcp": {"servers": {"a": {"headers": {"X-Any": "${A} hush!"}, "args": ["hush"]}}}},
        {"models": {"providers": {"a": {"baseUrl": "https://me:hush@example.com/v1"}}}},
    ],
)
def test_secrets_are_kept_out_of_the_config_map(config):
    manifests = dict(manifests_of(new_spec(config=json.dumps(config)), "image"))
    assert "hush" not in json.dumps(manifests[Kind.CONFIG_MAP])
    assert "openclaw.json" in manifests[Kind.SECRET]["data"]


def test_a_config_without_secrets_is_left_as_it_is():
    manifests = dict(manifests_of(spec := new_spec(), "image"))
    assert manifests[Kind.CONFIG_MAP]["data"]["openclaw.json"] == spec.config
    assert "openclaw.json" not in manifests[Kind.SECRET]["data"]


def test_a_pod_that_cannot_be_made_or_was_evicted_is_explained():
    failure = {"type": "ReplicaFailure", "status": "True", "message": "exceeded quota"}
    seen = observe(Json(ONE_REPLICA.value | {"status": {"conditions": [failure]}}), [], [])
    assert (seen.failing, seen.reason) == (True, "The pod cannot be created: exceeded quota.")
    evicted = Json({"status": {"phase": "Failed", "message": "The node was low on memory."}})
    assert "low on memory" in observe(ONE_REPLICA, [evicted], []).reason
    assert observe(Json(), [evicted], []).phase is Phase.ABSENT


def test_last_words_never_hold_the_end_of_an_answer():
    ending = {"exitCode": 1, "message": ("private " * 300 + '"}\nit broke\n')[-2048:]}
    status = {"containerStatuses": [{"name": "agent", "state": {"terminated": ending}}]}
    reason = observe(ONE_REPLICA, [Json({"status": status})], []).reason
    assert reason == "The agent exited with code 1: it broke. Restart 1 follows."


def test_the_local_backend_does_not_load_the_client():
    check = "import sys, roost.assembly; sys.exit('kubernetes_asyncio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
