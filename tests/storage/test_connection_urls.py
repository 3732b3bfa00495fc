"""Reading PostgreSQL's URLs. `test_postgres.py` holds the results against psql's."""

import os
import ssl
from contextlib import suppress
from urllib.parse import parse_qsl, quote, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.common.errors import SetupError
from services.storage.postgres_url import parse_postgres_url


@pytest.fixture(autouse=True, scope="module")
def _without_variables():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PG")]:
            patch.delenv(name)
        yield


def parse(rest):
    return parse_postgres_url(f"postgresql://{rest}", "THE_URL")


def for_driver(rest):
    return dict(parse_qsl(urlsplit(parse(rest).driver_url).query))


@pytest.mark.parametrize(
    ("rest", "hosts"),
    [
        ("", [("", 5432)]),
        (":6000/db", [("", 6000)]),
        ("a,b:6000,[::1]:6001/db", [("a", 5432), ("b", 6000), ("::1", 6001)]),
        ("a,b/db?port=6000", [("a", 6000), ("b", 6000)]),
        ("ignored/db?host=a,::1&port=1,2", [("a", 1), ("::1", 2)]),
        ("%2Frun%2FMy%20Sockets:6000/db", [("/run/My Sockets", 6000)]),
        ("me@?host=/cloudsql/project:region:name", [("/cloudsql/project:region:name", 5432)]),
        ("?hostaddr=127.0.0.1", [("127.0.0.1", 5432)]),
        ("db?user=sa@project.iam", [("db", 5432)]),
    ],
)
def test_hosts(rest, hosts):
    assert list(parse(rest).hosts) == hosts


@pytest.mark.parametrize("password", ["p@ss", "a?b=c", "a#b", "a+b", "[a]:b", "50%"])
def test_a_password_may_be_pasted_as_it_is(password):
    assert for_driver(f"me:{password}@db/roost")["password"] == password


words = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), min_size=1)


@given(words, words, words)
def test_any_encoded_name_and_password_reach_the_driver(user, password, dbname):
    u, p, d = (quote(each, safe="") for each in (user, password, dbname))
    wanted = {"user": user, "password": password, "dbname": dbname}
    assert for_driver(f"{u}:{p}@db/{d}") == wanted
    assert for_driver(f"other@db/other?user={u}&password={p}&dbname={d}") == wanted


@given(st.lists(st.sampled_from([*"@:/?&=,[]%.a1 \né", "port=", "host=", "%00", "sslkey="])))
def test_any_text_is_read_or_explained(pieces):
    with suppress(SetupError):
        url = parse("".join(pieces))
        assert url.hosts
        assert all(0 < port < 65536 for _, port in url.hosts)


@pytest.mark.parametrize(
    ("rest", "advice"),
    [
        ("me:hush/hush@db/roost", "write / as %2F"),
        ("me:hush@db/roost?password=a&hush", "Write & as %26"),
        ("me:hush@db:99999", "from 1 to 65535"),
        ("me:hush@[::1", "IPv6"),
        ("me:hush@a..b", "A host is a name"),
        ("me:hush@a,b,c?port=1,2", "one for each"),
        ("me:hush@db?sslmod=require", "no option 'sslmod'"),
        ("me:hush@db?sslmode=yes", "verify-full"),
        ("me:hush@db?ssl=1", "Set ssl to one of: true"),
        ("me:hush@db?connect_timeout=5s", "whole number"),
        ("me:hush@db?sslrootcert=/no/such.pem", "Check /no/such.pem"),
        ("me:hush@db?sslrootcert=system&sslmode=require", "set sslmode=verify-full"),
        ("me:hush@db?hostaddr=127.0.0.1", "not both"),
        ("me:hush@db?service=absent", "Add the service 'absent'"),
    ],
)
def test_a_refusal_says_what_to_do_and_quotes_no_password(rest, advice):
    with pytest.raises(SetupError, match=f"THE_URL .*{advice}") as refusal:
        parse(rest)
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize(
    ("option", "variable", "value"),
    [
        ("channel_binding", "PGCHANNELBINDING", "require"),
        ("gssencmode", "PGGSSENCMODE", "require"),
        ("require_auth", "PGREQUIREAUTH", "scram-sha-256"),
        ("requirepeer", "PGREQUIREPEER", "postgres"),
        ("sslcertmode", "PGSSLCERTMODE", "require"),
        ("sslcrldir", "PGSSLCRLDIR", "/lists"),
    ],
)
def test_no_demand_for_security_is_passed_over(option, variable, value, monkeypatch, tmp_path):
    (tmp_path / "services").write_text(f"[strict]\n{option}={value}\n")
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    for rest in (f"db?{option}={value}", "db?service=strict"):
        with pytest.raises(SetupError, match=f"cannot keep to {option}={value}. [A-Z]"):
            parse(rest)
    monkeypatch.setenv(variable, value)
    with pytest.raises(SetupError, match=f"cannot keep to {variable}={value}"):
        parse("db")


def test_every_way_to_ask_for_tls_reaches_the_driver(monkeypatch):
    for query in ("ssl=true", "requiressl=1", "sslmode=disable&ssl=true"):
        assert for_driver(f"db?{query}") == {"sslmode": "require"}
    monkeypatch.setenv("SSL_CERT_FILE", __file__)
    system = {"sslmode": "verify-full", "sslrootcert": ssl.get_default_verify_paths().cafile}
    assert for_driver("db?sslrootcert=system") == system
    monkeypatch.setenv("PGSSLMODE", "verify-ca")
    assert for_driver("db?ssl=true") == {"sslmode": "verify-ca"}


def test_the_url_comes_before_its_service_and_that_before_variables(monkeypatch, tmp_path):
    (tmp_path / "services").write_text("[ours]\nhost=second\ndbname=second\npassword=50%\n")
    variables = {"PGSERVICEFILE": str(tmp_path / "services"), "PGHOST": "third", "PGPORT": "3"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert parse("/first?service=ours").hosts == (("second", 3),)
    assert for_driver("/first?service=ours") == {"dbname": "first", "password": "50%"}
    assert "50%" not in repr(parse("?service=ours"))
