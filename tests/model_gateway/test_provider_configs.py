"""Which providers a config and its credentials define, and what the instance gets of them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import ModelApi
from services.adapters.model_apis.routes import ModelProviderSource, ModelRoute, OfferedModel
from services.adapters.openclaw.config import render_config
from services.adapters.openclaw.model_access import ModelSetup
from services.adapters.openclaw.providers import ProviderSources, Variable, read_providers

KEY, URL = "sk-0123456789-the-real-key", "https://llm.test/v1"
STORED = ModelRoute(
    name="own",
    source=ModelProviderSource.WORKSPACE,
    api=ModelApi.OPENAI_CHAT_COMPLETIONS,
    base_url=URL,
    shown_url=URL,
    key=KEY,
    models=(OfferedModel("m"),),
)


def providers(**entries):
    return {"models": {"providers": entries}}


def table_for(config, admin_config=None, stored=(), by_admin=True, **credentials):
    variables = {name: Variable(value, by_admin) for name, value in credentials.items()}
    admins = config if admin_config is None else admin_config
    return read_providers(ProviderSources(config, admins, variables, stored))


def render(config, shares_host=False, role_models=(), **credentials):
    setup = ModelSetup(table_for(config, **credentials).routes, True, role_models)
    return render_config(json.dumps(config), credentials, shares_host=shares_host, models=setup)


@pytest.mark.parametrize(
    ("entry", "more"),
    [
        ({"apiKey": KEY}, {}),
        ({"apiKey": "${LLM_KEY}"}, {}),
        ({"apiKey": "LLM_KEY"}, {}),
        ({"apiKey": {"source": "env", "provider": "default", "id": "LLM_KEY"}}, {}),
        ({"apiKey": "${IN_ENV}"}, {"env": {"IN_ENV": KEY}}),
        ({"apiKey": "${IN_ENV}"}, {"env": {"vars": {"IN_ENV": KEY}}}),
        ({"apiKey": KEY}, {"skills": {"entries": {"draw": {"apiKey": KEY}}}}),
        ({"headers": {"Authorization": "Bearer ${LLM_KEY}"}}, {}),
        ({"request": {"auth": {"mode": "authorization-bearer", "token": KEY}}}, {}),
    ],
)
def test_a_key_goes_to_roost_and_not_to_the_instance_however_it_is_written(entry, more):
    config = providers(llm={"baseUrl": URL, "models": [{"id": "m", "name": "M"}]} | entry) | more
    credentials = {"LLM_KEY": KEY} if "LLM_KEY" in json.dumps(entry) else {}
    route = table_for(config, **credentials).routes["llm"]
    assert (route.headers, route.problem) == ({"authorization": f"Bearer {KEY}"}, None)
    rendered = render(config, **credentials)
    environment = credentials | rendered.secrets | rendered.gateway_variables
    assert KEY not in rendered.text + json.dumps(environment)
    assert environment["OPENAI_BASE_URL"] == "http://127.0.0.1:18790/models/llm/v1"


def test_a_vendors_key_alone_makes_its_provider_and_a_new_one_changes_nothing():
    old, new = (render({}, GOOGLE_API_KEY=key) for key in ("old", "new"))
    config = json.loads(new.text)
    assert config["agents"]["defaults"]["model"] == {"primary": "google/gemini-3.7-flash"}
    assert config["models"]["providers"]["google"]["baseUrl"].endswith("/models/google/v1beta")
    assert {"GEMINI_API_KEY", "GOOGLE_API_KEY", "GOOGLE_GEMINI_BASE_URL"} == {
        *new.gateway_variables
    }
    assert old == new


def test_a_key_for_memory_search_is_carried_too():
    config = {"memory": {"search": {"provider": "gemini", "remote": {"apiKey": KEY}}}}
    assert table_for(config).routes["memory-search"].headers == {"x-goog-api-key": KEY}
    rendered = render(config)
    remote = json.loads(rendered.text)["memory"]["search"]["remote"]
    assert (remote["baseUrl"].endswith("/memory-search/v1beta"), rendered.secrets) == (True, {})


def test_ollamas_own_api_is_carried_as_chat_completions():
    route = table_for(providers(o={"api": "ollama", "baseUrl": "http://box.test:11434/"})).routes[
        "o"
    ]
    assert (route.api, route.base_url) == (STORED.api, "http://box.test:11434/v1")


def test_a_named_model_gets_a_row_with_what_its_host_would_have_implied():
    rendered = render(
        {}, role_models=["openrouter/anthropic/claude-opus-5"], OPENROUTER_API_KEY=KEY
    )
    (row,) = json.loads(rendered.text)["models"]["providers"]["openrouter"]["models"]
    assert (row["id"], row["input"]) == ("anthropic/claude-opus-5", ["text", "image"])
    assert row["compat"]["cacheControlFormat"] == "anthropic"


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"api": "bedrock-converse-stream", "baseUrl": URL}, "bedrock"),
        ({"baseUrl": URL, "auth": "oauth"}, "oauth"),
        ({"baseUrl": URL, "apiKey": {"source": "exec", "id": "x"}}, "command"),
        ({"baseUrl": URL, "request": {"tls": {"ca": "x"}}}, "request.tls"),
        ({"baseUrl": URL, "models": [{"id": "m", "baseUrl": "https://other.test"}]}, "of its own"),
        ({"apiKey": KEY}, "baseUrl"),
    ],
)
def test_what_cannot_be_carried_is_named_and_left_out(entry, cause):
    assert cause in table_for(providers(odd=entry)).uncarried["models.providers.odd"]
    assert "odd" not in json.loads(render(providers(odd=entry)).text)["models"]["providers"]


def test_only_an_address_that_an_administrator_named_may_be_private():
    admins = providers(a={"baseUrl": "http://box.test:1/v1"}, c={"baseUrl": "${C_URL}"})
    owners = providers(
        a={"baseUrl": "http://box.test:1/v2"},
        b={"baseUrl": "http://box.test:2/v1"},
        c={"baseUrl": "${C_URL}"},
    ) | {"proxy": {"proxyUrl": "http://box.test:3"}}
    routes = table_for(owners, admins, by_admin=False, C_URL="http://box.test:4").routes
    assert [(r.may_be_private, r.proxy_url) for r in routes.values()] == [
        (True, None),
        (False, None),
        (False, None),
    ]


@pytest.mark.parametrize(
    "entries",
    [
        {"anthropic": {"baseUrl": URL}},
        {"mine": {"baseUrl": URL, "apiKey": "${ANTHROPIC_API_KEY}"}},
        {"mine": {"baseUrl": URL, "headers": {"x-note": "a ${ANTHROPIC_API_KEY}"}}},
        {"mine": {"baseUrl": "https://llm.test/${ANTHROPIC_API_KEY}"}},
        {"mine": {"baseUrl": "http://api.anthropic.com", "apiKey": "${ANTHROPIC_API_KEY}"}},
    ],
)
def test_an_owner_cannot_send_an_administrators_key_elsewhere(entries):
    (name,) = entries
    route = table_for(providers(**entries), {}, ANTHROPIC_API_KEY=KEY).routes[name]
    assert "only to its vendor" in route.problem
    assert KEY not in route.shown_url + route.redactor.scrub(KEY)
    assert table_for(providers(**entries), ANTHROPIC_API_KEY=KEY).routes[name].problem is None


def test_a_config_inherits_a_stored_key_only_at_the_same_origin():
    def key_at(**entry):
        return table_for(providers(own=entry), stored=[STORED]).routes["own"].key

    assert (key_at(timeoutSeconds=5), key_at(baseUrl="https://other.test/v1")) == (KEY, None)


def test_a_vendors_entry_without_a_key_is_neither_called_nor_the_default():
    config = providers(openai={"timeoutSeconds": 5})
    assert "Set OPENAI_API_KEY" in table_for(config).routes["openai"].problem
    rendered = json.loads(render(config, shares_host=True).text)
    assert rendered["agents"]["defaults"]["model"] == {"primary": "roost/offline"}


FIELDS = "baseUrl api apiKey models id headers request auth mode source cost input compat"
TEXTS = ["", URL, "http://[", "http://a:x", "${A}", "ollama", "env", "header", "a\nb"]
ANY_ENTRY = st.recursive(
    st.none() | st.booleans() | st.integers() | st.sampled_from(TEXTS),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(FIELDS.split()), inner)
    ),
)


@given(st.sampled_from(["openai", "own", "x"]), st.sampled_from(TEXTS), ANY_ENTRY, ANY_ENTRY)
def test_no_config_breaks_the_reading_or_the_rendering(name, url, entry, other):
    entry = {"baseUrl": url, "models": [other]} | entry if isinstance(entry, dict) else entry
    config = providers(**{name: entry}) | {"env": other, "memory": {"search": {"remote": entry}}}
    routes = table_for(config, stored=[STORED], A=KEY).routes
    for setup in (ModelSetup(routes, uses_gateway=True), ModelSetup({"own": STORED})):
        rendered = render_config(json.dumps(config), ["A"], shares_host=True, models=setup)
        assert KEY not in rendered.text
    assert all(route.problem or route.reach for route in routes.values())


def test_a_direct_instance_gets_stored_providers_with_their_keys_and_asks_for_usage():
    rendered = render_config("{}", (), shares_host=False, models=ModelSetup({"own": STORED}))
    config = json.loads(rendered.text)
    assert config["agents"]["defaults"]["model"] == {"primary": "own/m"}
    assert config["models"]["providers"]["own"]["models"][0]["compat"]["supportsUsageInStreaming"]
    assert list(rendered.secrets.values()) == [KEY]
