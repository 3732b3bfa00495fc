"""Patterns of hosts. Nothing here connects to anything."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import EgressMode
from services.common.errors import BadInputError
from services.fleet.egress_rules import EgressPolicy, clean_patterns, normal_host

LABELS = st.from_regex(r"[a-z][a-z0-9-]{0,8}", fullmatch=True)


def passes(pattern, host, port=443):
    policy = EgressPolicy(EgressMode.ALLOW_LIST, clean_patterns([pattern], "hosts"))
    return policy.refusal(normal_host(host), port) is None


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("Example.TEST.", "example.test"),
        ("https://example.test:8443/a?b", "example.test:8443"),
        (".example.test", "*.example.test"),
        ("bücher.test:*", "xn--bcher-kva.test:*"),
        ("2001:DB8:0::1", "[2001:db8::1]"),
        ("[2001:db8::1]:080", "[2001:db8::1]:80"),
    ],
)
def test_a_pattern_has_one_spelling(typed, stored):
    assert clean_patterns([typed], "hosts") == (stored,)


@pytest.mark.parametrize(
    "typed", ["*", "a.*.test", "*.10.0.0.1", "10.0.0.0/8", "a.test:0", "a.test:x", "0x7f.1", "1"]
)
def test_what_is_no_pattern_is_refused_by_name(typed):
    with pytest.raises(BadInputError) as raised:
        clean_patterns(["fine.test", typed], "hosts")
    assert f"has {typed}." in str(raised.value)


@given(st.text("ab1*.:[]/ü-_% ²", max_size=12) | st.text(max_size=20))
def test_any_text_is_refused_or_cleaned_for_good(typed):
    with suppress(BadInputError):
        patterns = clean_patterns([typed], "hosts")
        assert " ".join(patterns).split() == list(patterns)
        try:
            assert clean_patterns(patterns, "hosts") == patterns
        except BadInputError as error:
            pytest.fail(str(error))


@given(LABELS, LABELS)
def test_a_pattern_matches_whole_labels_only(first, name):
    name = f"{name}.test"
    assert passes(name, name.upper() + ".")
    assert passes(f"*.{name}", f"{first}.{name}")
    assert not passes(name, f"{first}.{name}")
    assert not passes(f"*.{name}", f"{first}{name}")
    assert not passes(f"*.{name}", f"a.{name}.{first}x")
    assert not passes(name, name, 22)
    assert passes(f"{name}:*", name, 22)
