"""Comparing Roost's usage with the provider's bill, and calling the gateway as a script does."""

import json
from contextlib import asynccontextmanager

import genai_prices
import httpx
import psutil

from tests.support.api import NO_TLS
from tests.support.waiting import eventually

TOKENS = "modelCalls inputTokens outputTokens cacheReadTokens cacheWriteTokens"
CALL = """model provider api outcome httpStatus error inputTokens outputTokens reasoningTokens
    cacheReadTokens cacheWriteTokens costUsd isEstimate user { id } agent { name } turn { id }"""


def billed(*scripts):
    """The provider's bill for the calls that it answered to their end."""
    calls = [call for script in scripts for call in script.bill]
    return {
        "modelCalls": len(calls),
        "inputTokens": sum(call.input for call in calls),
        "outputTokens": sum(call.output for call in calls),
        "cacheReadTokens": sum(call.cache_read for call in calls),
        "cacheWriteTokens": sum(call.cache_write for call in calls),
    }


def list_price(model, **tokens):
    """Today's, since the table changes its prices by the date."""
    vendor = {"claude": "anthropic", "gemini": "google"}.get(model.partition("-")[0], "openai")
    usage = genai_prices.Usage(**tokens)
    return genai_prices.calc_price(usage, model, provider_id=vendor).total_price


async def totals(api, selection=TOKENS, **wanted):
    query = f"query($f: UsageFilter) {{ usage(filter: $f) {{ totals {{ {selection} }} }} }}"
    return (await api(query, f=wanted))["totals"]


async def calls_of(api, selection=CALL, **wanted):
    """Oldest first, once none is under way."""
    query = f"""query($f: UsageFilter) {{
        modelCalls(filter: $f, first: 200) {{ nodes {{ outcome {selection} }} }} }}"""

    async def ended():
        calls = (await api(query, f=wanted))["nodes"][::-1]
        return all(call["outcome"] != "RUNNING" for call in calls) and [calls]

    return (await eventually(ended))[0]


def sum_of(calls):
    sums = {name: sum(call[name] for call in calls) for name in TOKENS.split()[1:]}
    return {"modelCalls": sum(bool(call["inputTokens"]) for call in calls)} | sums


def agents_environment(server, instance):
    return psutil.Process(server.runner_state(instance)["agent_pid"]).environ()


@asynccontextmanager
async def script_client(server, instance):
    """An HTTP client with what a command in the instance has: the gateway's URL and its key."""
    environment = agents_environment(server, instance)
    async with httpx.AsyncClient(
        base_url=environment["ROOST_MODELS_URL"],
        headers={"authorization": f"Bearer {environment['ROOST_MODELS_KEY']}"},
        trust_env=False,
        verify=NO_TLS,
        timeout=60,
    ) as http:
        yield http


def chat(prompt, model="m1", **more):
    messages = [{"role": "user", "content": prompt}]
    return {"model": model, "stream": True, "messages": messages} | more


def config_with(model, **providers):
    config = json.loads(model.config())
    config["models"]["providers"] |= providers
    return json.dumps(config)
