"""Retries, with backoff, a run that OpenClaw failed to start and that has thus done nothing."""

from models import Turn
from services.adapters.gateway.runs import is_lock_failure, is_start_failure

FIRST_PAUSE_SECONDS = 1  # doubles with each retry
MAX_FALSE_STARTS = 6
JAMS_UNTIL_RESTART = 3
NEVER_ACCEPTED = "The agent did not take the prompt in time."

_SUFFIX = "-again"  # appended to a run's id once for each failed start


def pause_before(run_id: str) -> float:
    false_starts = run_id.count(_SUFFIX)
    return FIRST_PAUSE_SECONDS * 2.0 ** (false_starts - 1) if false_starts else 0


def start_over(turn: Turn, error: str | None) -> bool:
    """Prepare the turn for a retry if the error allows one, and return whether it does.

    The run gets a new id, since the gateway would only repeat its answer to the old one.
    """
    false_starts = turn.run_id.count(_SUFFIX) + 1
    may_go_on = turn.run_id.startswith(turn.id) and not turn.cancel_requested
    # Only a restart guarantees that a prompt which got no reply will never be run.
    is_stuck = error == NEVER_ACCEPTED and false_starts == 1
    if not (
        may_go_on and (is_stuck or is_start_failure(error)) and false_starts <= MAX_FALSE_STARTS
    ):
        return False
    turn.run_id += _SUFFIX
    if is_stuck or (false_starts == JAMS_UNTIL_RESTART and is_lock_failure(error)):
        turn.awaits_restart = bool(turn.gateway_boot_id)  # only a boot id can show a restart
    return True
