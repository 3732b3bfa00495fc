"""Reading the config text that a user wrote."""

import json
import re
from typing import Any

import pyjson5

from services.common.errors import BadInputError
from services.common.loose_json import Json
from services.common.text import UNSTORABLE, limit_size

MAX_CONFIG_BYTES = 256 << 10
MAX_CONFIG_DEPTH = 32

_NOT_CHANNELS = ("defaults", "modelByChannel")


def parse_config(text: str) -> dict[str, Any]:
    """Parse a config, with its agents as `agents.entries`."""
    config = parse_as_written(text)
    agents = Json(config)["agents"]
    # OpenClaw still reads the former list and `default`, but not beside what Roost adds.
    if (
        agents["list"]
        and not agents["entries"]
        and all(each["id"].text() for each in agents["list"])
    ):
        listed = config["agents"].pop("list")
        config["agents"]["entries"] = {agent.pop("id").strip().lower(): agent for agent in listed}
    for name in agents["entries"].names():
        if "default" in agents["entries"][name].names():
            is_default = config["agents"]["entries"][name].pop("default")
            if is_default and name != "main" and (bindings := bindings_to(name, Json(config))):
                config["bindings"] = [each.value for each in Json(config)["bindings"]] + bindings
    return config


def format_config(config: dict[str, Any]) -> str:
    """Write a config that Roost has changed, for people to read and edit."""
    return json.dumps(config, indent=2, ensure_ascii=False) + "\n"


def channels_in(config: Json) -> list[str]:
    return [name for name in config["channels"].names() if name not in _NOT_CHANNELS]


def bindings_to(agent_id: str, config: Json) -> list[dict[str, Any]]:
    """Build the bindings that give an agent what no earlier binding takes."""
    return [
        {"agentId": agent_id, "match": {"channel": name, "accountId": "*"}}
        for name in channels_in(config)
    ]


def parse_as_written(text: str) -> dict[str, Any]:
    limit_size(text, MAX_CONFIG_BYTES, "config")
    text = text.removeprefix("\ufeff")
    if not text.strip():
        return {}
    try:
        config = pyjson5.decode(text, maxdepth=MAX_CONFIG_DEPTH)
        rendered = json.dumps(config, allow_nan=False, ensure_ascii=False)
    except pyjson5.Json5NestingTooDeep:
        raise _refuse(f"is nested more than {MAX_CONFIG_DEPTH} levels deep") from None
    except pyjson5.Json5DecoderException as error:
        raise _refuse(f"is not valid JSON5: {locate_problem(text, str(error.message))}") from None
    except ValueError:
        raise _refuse("holds NaN or Infinity, which OpenClaw cannot use") from None
    if not isinstance(config, dict):
        raise _refuse("must be an object, in braces")
    if UNSTORABLE.search(rendered) or "\\u0000" in rendered:
        raise _refuse("holds an escape that is not text, such as \\u0000")
    if '"$include":' in rendered:
        raise _refuse("uses $include, but an instance has one config file. Paste the parts in")
    return config


def locate_problem(text: str, problem: str) -> str:
    """Turn the parser's offsets and code points into what an editor shows."""

    def line_and_column(match: re.Match[str]) -> str:
        before = text[: int(match[1])]
        lines = before.split("\n")
        return f"at line {len(lines)}, column {max(len(lines[-1]), 1)}"

    problem = re.sub(r"near (\d+)", line_and_column, problem)
    problem = re.sub(r"U\+([0-9a-fA-F]{4,6})", lambda match: repr(chr(int(match[1], 16))), problem)
    problem = re.sub(r"\bb'([^']*)'", r"\1", problem)
    if re.search("[\u201c\u201d\u2018\u2019]", problem):
        problem += ". Replace typographic quotes with plain ones"
    return problem


def _refuse(problem: str) -> BadInputError:
    return BadInputError(f"`config` {problem}.", field="config")
