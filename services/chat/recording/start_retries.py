"""A run that OpenClaw fails to begin has done nothing, and so can be begun again."""

from models import Turn
from services.adapters.gateway.runs import is_lock_failure, is_start_failure

FIRST_PAUSE_SECONDS = 1  # each later one is twice the last
MAX_FALSE_STARTS = 6
JAMS_UNTIL_RESTART = 3
NEVER_ACCEPTED = "The agent did not take the prompt in time."

_SUFFIX = "-again"  # on a run's id, once for each false start


def pause_before(run_id: str) -> float:
    false_starts = run_id.count(_SUFFIX)
    return FIRST_PAUSE_SECONDS * 2.0 ** (false_starts - 1) if false_starts else 0


def start_over(turn: Turn, error: str | None) -> bool:
    """Give the run a new id, since the gateway would only repeat its answer to the old one."""
    false_starts = turn.run_id.count(_SUFFIX) + 1
    may_go_on = turn.run_id.startswith(turn.id) and not turn.cancel_requested
    # Only a restart makes sure that a prompt which got no reply will never be run.
    is_stuck = error == NEVER_ACCEPTED and false_starts == 1
    if not (
        may_go_on and (is_stuck or is_start_failure(error)) and false_starts <= MAX_FALSE_STARTS
    ):
        return False
    turn.run_id += _SUFFIX
    if is_stuck or (false_starts == JAMS_UNTIL_RESTART and is_lock_failure(error)):
        turn.awaits_restart = bool(turn.gateway_boot_id)  # without which no restart would show
    return True
