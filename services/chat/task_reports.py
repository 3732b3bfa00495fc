"""Reports the results of background tasks to the session that started them, and to its agent."""

from tortoise.expressions import Q

from models import Task, Turn
from services.common.text import shorten

RESULT_LENGTH = 8000
MAX_REPORTS_PER_TURN = 10


def report_on(task: Task) -> str:
    outcome = shorten(task.error or task.result or "", RESULT_LENGTH)
    return f'The task "{task.title}" ({task.id}) ended as {task.status}.\n\n{outcome}'.strip()


async def unseen_reports_for(turn: Turn) -> str:
    """Return the reports on ended tasks for this turn's prompt.

    Each task is assigned to one turn, so building that prompt again gives the same reports.
    """
    unreported = Q(reported_in=None) | Q(reported_in=turn.id)
    ended = Task.filter(unreported, parent_session_id=turn.session_id, is_settled=True)
    if not (tasks := await ended.order_by("id").limit(MAX_REPORTS_PER_TURN)):
        return ""
    await Task.filter(id__in=[task.id for task in tasks]).update(reported_in=turn.id)
    return "\n\n".join(["[From Roost: news of background tasks.]", *map(report_on, tasks)])
