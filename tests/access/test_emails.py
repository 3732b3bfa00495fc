"""Email addresses, as people type them and as issuers send them."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost.settings import load_settings, settings_warnings
from services.access.emails import issued_email, typed_email
from services.common.errors import SetupError
from tests.support.api import PASSWORD, refused, unique

pytestmark = pytest.mark.databases("sqlite")

# What is typed, what is stored, and what the issuer sends. Each {} is the same unique word.
SAME_ADDRESS = [
    ("O'Brien{}@Other.test", "o'brien{}@other.test", "o'brien{}@other.test"),
    ("d\u2019arcy{}@other.test", "d'arcy{}@other.test", "D'Arcy{}@other.test"),
    ("r&d=x/y#{}@other.test", "r&d=x/y#{}@other.test", "r&d=x/y#{}@other.test"),
    ("E\u0301mile{}@other.test", "émile{}@other.test", "Émile{}@other.test"),
    ("straße{}@straße.test", "straße{}@straße.test", "straße{}@xn--strae-oqa.test"),
    ("a{}@xn--bcher-kva.test", "a{}@bücher.test", "a{}@Bücher.test"),
    ("用户{}\uff20例子\u3002test", "用户{}@例子.test", "用户{}@例子.test"),
    ("Ada L <b{}@corp.local>", "b{}@corp.local", "b{}@corp.local"),
    ("mailto:c{}@intranet", "c{}@intranet", "c{}@intranet"),
    ('"d {}"@other.test', '"d {}"@other.test', '"d {}"@other.test'),
    (long := f"e{{}}@{'.'.join(['x' * 60] * 3)}.test", long, long),
]
NO_ADDRESS = [
    *("j@example.com.", "j.@example.com", "j..k@example.com", "j@example..com", "j@-example.com"),
    *("j@example,com", "j k@example.com", "j@@example.com", "a@x.test, b@x.test", "j@", "j", ""),
    "j@example.com\u202e",
]


@pytest.mark.databases("sqlite", "postgres")
async def test_any_valid_address_is_invited_and_signs_in(server, admin, outside):
    workspace, _ = await admin.new_workspace()
    for forms in SAME_ADDRESS:
        word = unique("")
        typed, stored, sent = (form.format(word) for form in forms)
        user = await admin.mutate("inviteUser", "id email", workspaceId=workspace, email=typed)
        assert user["email"] == stored
        assert (await outside.sign_on(server, "id email", email=sent)).user == user


async def test_what_is_no_address_is_refused_with_the_cause(admin):
    _, owner = await admin.new_workspace()
    for typed in NO_ADDRESS:
        assert (await refused(owner.mutate("inviteUser", "id", email=typed))).field == "email"
    fields = {"username": "j@example.com.", "password": PASSWORD}
    assert (
        "end with a period" in (await refused(owner.mutate("createUser", "id", **fields))).message
    )


async def test_an_address_is_a_username_in_each_of_its_spellings(server, admin, outside):
    _, owner = await admin.new_workspace()
    word = unique("")
    for typed, _, sent in (SAME_ADDRESS[i] for i in (0, 1, 4, 5, -1)):
        fields = {"username": typed.format(word), "password": PASSWORD}
        user = await owner.mutate("createUser", "id username", **fields)
        assert [(await owner.login(n.format(word))).user for n in (typed, sent)] == [user, user]
    await owner.mutate("createUser", "id", username=f"@bot{word}", password=PASSWORD)
    for email in (f"o'hara{word}@team.test", f"{'x' * 200}{word}@team.test"):
        assert (await outside.sign_on(server, email=email)).user["username"] == email


async def test_wrong_passwords_count_together_across_spellings(admin):
    _, owner = await admin.new_workspace()
    name = f"{unique('ada')}@strasse.test"
    await owner.mutate("createUser", "id", username=name, password=PASSWORD)
    for typed in (name, name.upper(), f"<{name}>", f"mailto:{name}", name.replace("ss", "ß")):
        assert (await refused(owner.login(typed, "a wrong guess"))).code == "UNAUTHENTICATED"
    assert (await refused(owner.login(name))).code == "RATE_LIMITED"


async def test_a_lookalike_takes_up_no_invitation(server, admin, outside):
    _, owner = await admin.new_workspace()
    word = unique("")
    for invited, lookalike in [
        ("kate{}@other.test", "\u212aate{}@other.test"),
        ("mike{}@other.test", "m\u0131ke{}@other.test"),
        ("ada{}@other.test", "ada{}@\uff4fther.test"),
        ("weiß{}@other.test", "weiss{}@other.test"),
        ("o'neil{}@other.test", "o\u2019neil{}@other.test"),
        ("bo{}@other.test", "Eve <bo{}@other.test>"),
    ]:
        await owner.mutate("inviteUser", "id", email=invited.format(word))
        error = await refused(outside.sign_on(server, email=lookalike.format(word)))
        assert error.reason == "SIGN_UP_CLOSED"


async def test_users_from_before_the_rules_go_on_working(server, admin, outside):
    _, owner = await admin.new_workspace()
    rename = "UPDATE users SET username = $1, email = $1 WHERE id = $2"
    for old in (f"{unique('a')}@xn--bcher-kva.test", f"{unique('a')}..b@my_host.test"):
        user = await owner.mutate("inviteUser", "id", email=f"{unique('a')}@other.test")
        server.sql(rename, old, user["id"])
        assert (await outside.sign_on(server, "id", email=old)).user == user
    server.sql(rename, old := f"{unique('j')}@example.com.", owner.user["id"])
    assert (await owner.login(old.upper())).user["id"] == owner.user["id"]


def test_the_sign_up_setting_follows_the_same_rules():
    typed = "O'Brien@Corp.local; @XN--bcher-kva.test,\n@intranet Anyone"
    stored = ("o'brien@corp.local", "@bücher.test", "@intranet", "anyone")
    assert load_settings(sign_up=typed).sign_up == stored
    assert settings_warnings(load_settings(sign_up=typed)) == []
    for earlier in ("j@example.com.", "@example.com.", '"@x.test"'):  # which once let it start
        (warning,) = settings_warnings(load_settings(sign_up=earlier))
        assert warning.startswith(f"ROOST_SIGN_UP: {earlier!r} is not an email address")
    for wrong in ("*@example.com", "example.com"):
        with pytest.raises(SetupError, match=r"ROOST_SIGN_UP: .* is not an email address"):
            load_settings(sign_up=wrong)


PARTS = st.text("aK.'ßİ\u0131Σé\u0301\u212a\uff41\u00ad\"\\ <>-例", min_size=1, max_size=4)


@given(st.builds("{}@{}.test".format, PARTS, PARTS) | st.emails() | st.text(max_size=12))
def test_an_address_has_one_spelling_and_none_from_an_issuer_turns_into_ascii(text):
    address = None
    with suppress(ValueError):
        address = typed_email(text)
    for spelling in address.spellings if address else ():
        assert typed_email(spelling) == issued_email(spelling) == address
    if issued := issued_email(text):
        assert text.isascii() or not str(issued).isascii()
