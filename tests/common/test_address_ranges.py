"""Ranges of addresses as people write them, in each place that takes addresses."""

from contextlib import suppress
from ipaddress import IPv4Network, ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost.settings import load_settings, settings_warnings
from services.access.allowed_addresses import is_allowed, normalize_ranges
from services.common.errors import BadInputError, SetupError
from services.fleet.egress_rules import clean_patterns

RANGES = {
    **dict.fromkeys(
        (
            *("10.0.0.0 255.255.255.0", "10.0.0.0\t255.255.255.0", "10.0.0.0 / 255.255.255.0"),
            *("10.0.0.0  Netmask 255.255.255.0", "10.0.0.0 subnet mask: 255.255.255.0"),
            *("10.0.0.0 0.0.0.255", "10.0.0.0/0.0.0.255", "10.0.0.*", "10.0.0.x", "10.0.0.0 /24"),
            *("10.0.0.0-10.0.0.255", "10.0.0.0 \u2013 10.0.0.255", "10.0.0.0 to 10.0.0.255"),
            "10.0.0.0-255",
        ),
        ("10.0.0.0/24",),
    ),
    "10.*": ("10.0.0.0/8",),
    "10.0.0.2-10.0.0.7": ("10.0.0.2/31", "10.0.0.4/30"),
    "2001:db8::-2001:db8::ff": ("2001:db8::/120",),
    "10.0.0.0 255.0.0.0 192.168.*.* 172.16.0.0/12": (
        "10.0.0.0/8",
        "192.168.0.0/16",
        "172.16.0.0/12",
    ),
}
UNCLEAR = {
    "10.0.0.0, 255.255.255.0": "is a mask",
    "10.0.0.0\n0.0.0.255": "is a mask",
    "10.0.0.0/24 255.255.255.0": "is a mask",
    "2001:db8:: ffff:ffff::": "is a mask",
    "10.0.0.0 255.0.255.0": "gaps",
    "10.0.0.1 0.0.0.0": "one address or all",
    "10.0.0.1/0.0.0.0": "one address or all",
    "0.0.0.0 255.255.255.255": "one address or all",
    "10.0.0.9-10.0.0.1": "greater",
    "10.0.0.1-::2": "different IP versions",
    "10.0.0.*.*": "four parts",
}


@pytest.mark.parametrize("typed", RANGES)
def test_a_range_means_the_same_everywhere_or_is_refused(typed):
    assert tuple(normalize_ranges([typed])) == RANGES[typed]
    assert tuple(map(str, load_settings(trusted_proxies=typed).trusted_proxies)) == RANGES[typed]
    with pytest.raises(BadInputError, match="Ranges of addresses are not supported"):
        clean_patterns([typed], "hosts")


@pytest.mark.parametrize("typed", UNCLEAR)
def test_an_unclear_range_is_refused_everywhere(typed):
    with pytest.raises(BadInputError, match=UNCLEAR[typed]):
        normalize_ranges([typed])
    if len(typed.split()) > 1:  # the first release started with these, so they only get a warning
        assert "looks like a mask" in settings_warnings(load_settings(trusted_proxies=typed))[0]
    else:
        with pytest.raises(SetupError, match=f"ROOST_TRUSTED_PROXIES: .*{UNCLEAR[typed]}"):
            load_settings(trusted_proxies=typed)
    with pytest.raises(BadInputError):
        clean_patterns([typed], "hosts")


def test_addresses_side_by_side_stay_hosts():
    hosts = ["10.0.0.1", "10.0.0.255", "240.1.2.3", "2001:db8::1"]
    assert normalize_ranges([" ".join(hosts), "10.0.0.1 255.255.255.255"]) == hosts
    names = ("10.0.0.1", "10.0.0.2", "a-b.test", "to", "10.0.0.1-a.test", "mask")
    assert clean_patterns([" ".join(names)], "hosts") == names
    assert clean_patterns(["https://a.test/ b.test"], "hosts") == ("a.test", "b.test")


HOSTS = st.ip_addresses(v=4).filter(lambda address: 0 < address.packed[0] < 224)


@given(HOSTS, st.integers(1, 31), st.sampled_from(["netmask", "hostmask"]))
def test_each_mask_gives_its_prefix(address, prefix, kind):
    network = IPv4Network((address, prefix), strict=False)
    assert normalize_ranges([f"{address} {getattr(network, kind)}"]) == [str(network)]


@given(HOSTS, st.integers(0, 2**20))
def test_a_span_holds_its_addresses_and_no_others(first, more):
    ranges = normalize_ranges([f"{first} - {first + more}"])
    assert sum(ip_network(each).num_addresses for each in ranges) == more + 1
    edges = (first - 1, first, first + more, first + more + 1)
    assert [is_allowed(str(each), ranges) for each in edges] == [False, True, True, False]


PIECES = ["10.0.0.0", "255.0.0.0", "0.0.0.7", "::", "1", *".*/-, x٣", " to ", " mask "]


@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_list_is_refused_or_gives_ranges(typed):
    with suppress(BadInputError):
        ranges = normalize_ranges([typed])
        assert bool(ranges) == bool(typed.strip(", "))
        assert all(is_allowed(str(ip_network(each)[0]), ranges) for each in ranges)
