"""Retries a run that OpenClaw failed or refused to start, and that has thus done nothing."""

from models import Turn
from services.adapters.gateway.runs import is_image_refusal, is_lock_failure, is_start_failure

FIRST_PAUSE_SECONDS = 1  # doubles with each retry
MAX_START_RETRIES = 6
FAILURES_UNTIL_RESTART = 3
NEVER_ACCEPTED = "The agent did not take the prompt in time."

_SUFFIX = "-again"  # appended to a run's id once for each failed start
_WITHOUT_IMAGES = "-text"  # appended once the model is known not to see images


def pause_before(run_id: str) -> float:
    failed_starts = run_id.count(_SUFFIX)
    return FIRST_PAUSE_SECONDS * 2.0 ** (failed_starts - 1) if failed_starts else 0


def may_have_images(run_id: str) -> bool:
    return _WITHOUT_IMAGES not in run_id


def prepare_retry(turn: Turn, error: str | None) -> bool:
    """Prepare the turn for a retry if the error allows one, and return whether it does.

    The run gets a new id, since the gateway would only repeat its answer to the old one.
    """
    failed_starts = turn.run_id.count(_SUFFIX) + 1
    may_retry = turn.run_id.startswith(turn.id) and not turn.cancel_requested
    if may_retry and is_image_refusal(error) and may_have_images(turn.run_id):
        turn.run_id += _WITHOUT_IMAGES
        return True
    # Only a restart guarantees that a prompt which got no reply will never be run.
    is_stuck = error == NEVER_ACCEPTED and failed_starts == 1
    if not (
        may_retry and (is_stuck or is_start_failure(error)) and failed_starts <= MAX_START_RETRIES
    ):
        return False
    turn.run_id += _SUFFIX
    if is_stuck or (failed_starts == FAILURES_UNTIL_RESTART and is_lock_failure(error)):
        turn.awaits_restart = bool(turn.gateway_boot_id)  # only a boot id can show a restart
    return True
