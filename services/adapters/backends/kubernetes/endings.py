"""Explains why a pod's container ended, from its status and the end of its log."""

import re
import signal
from collections.abc import Sequence

from services.adapters.backends.kubernetes.kinds import CONTAINER
from services.adapters.openclaw.console import explain_exit
from services.common.loose_json import Json

_CUT_MESSAGE_BYTES = 2000  # the kubelet keeps the last 2,048 bytes
_AGENT_LINES = 80
# What sshd logs in its normal work, such as a line each time that Roost polls a starting agent. It
# shares the container's log with the agent. The errors that end sshd itself are not matched.
_SSHD_ROUTINE = re.compile(
    r"(error: )?(connect_to \S+ port \d+: failed|channel \d+: |Server listening on "
    r"|(Accepted|Failed|Postponed) publickey for |Received (signal \d+; term|disconnect from )"
    r"|(Disconnected from|Connection (closed|reset) by) .*port \d+|Timeout, client not responding"
    r"|Timeout before authentication|kex_exchange_identification: |banner exchange: "
    r"|(Read error from remote host|ssh_dispatch_run_fatal: Connection from) .*port \d+"
    r"|Received request (from .* )?to (connect|remote forward) to |bind \[\S+\]:\d+: "
    r"|channel_setup_fwd_listener|Attempt to write login records|syslogin_perform_logout: )"
)


def container_of(pod: Json) -> Json:
    """The status of the agent's container."""
    statuses = pod["status"]["containerStatuses"]
    return next((status for status in statuses if status["name"].text() == CONTAINER), Json())


def ending_of(container: Json) -> Json:
    return container["state"]["terminated"] or container["lastState"]["terminated"]


def may_lack_agents_lines(ending: Json) -> bool:
    """Whether sshd's lines may have pushed the agent's out of the termination message."""
    message = ending["message"].text()
    return _is_cut(message) and any(map(_SSHD_ROUTINE.match, message.split("\n")))


def explain_ending(ending: Json, log_tail: Sequence[str] = ()) -> str:
    """`log_tail`, if there is one, is used instead of the termination message."""
    if ending["reason"].text() == "OOMKilled":
        return "The agent ran out of memory and was killed. Raise its memory limit."
    message, code = ending["message"].text(), ending["exitCode"].count()
    # Skip a truncated first line, since a private answer could be mistaken for an error.
    lines = log_tail or message.split("\n")[1 if _is_cut(message) else 0 :]
    lines = [line for line in lines if not _SSHD_ROUTINE.match(line)][-_AGENT_LINES:]
    return explain_exit(128 - code if 128 < code < 128 + signal.NSIG else code, lines)


def _is_cut(message: str) -> bool:
    return len(message.encode()) >= _CUT_MESSAGE_BYTES
