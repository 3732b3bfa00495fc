"""Detects runs that OpenClaw resumes after a restart, although their turns have ended."""

from tortoise.expressions import Q

from models import InstanceOperation, InstanceOperationKind, Turn, TurnStatus
from services.adapters.gateway.runs import Run
from services.chat.groups import member_at


async def is_resumed(instance_id: str, run: Run, gateway_boot_id: str) -> bool:
    """Whether OpenClaw has resumed this run after a restart.

    No event says so. It is inferred when the run follows a turn that an earlier gateway process did
    not complete, or that came before a restore, whose snapshot may have been taken in mid-run.
    """
    if run.is_report or not (member := await member_at(instance_id, run.session_key)):
        return False
    began_earlier = Q(gateway_boot_id__not_in=("", gateway_boot_id))
    latest = await (
        Turn.filter(began_earlier | Q(status=TurnStatus.COMPLETED), session_id=member.session_id)
        .order_by("-number")
        .only("status", "created_at")
        .first()
    )
    if latest is None or latest.status is not TurnStatus.COMPLETED:
        return latest is not None
    return await InstanceOperation.exists(
        instance_id=instance_id, kind=InstanceOperationKind.RESTORE, ended_at__gt=latest.created_at
    )
