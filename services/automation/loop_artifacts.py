"""The artifacts that a loop's stages share. Each stays in its own stage's session."""

import json
from collections.abc import Sequence

from tortoise.expressions import Subquery
from tortoise.queryset import QuerySet

from models import Artifact, Task, TaskOrigin

NAMED_IN_PROMPT = 50


def artifacts_of_loop(loop_id: str, among: QuerySet[Artifact]) -> QuerySet[Artifact]:
    stages = Task.filter(origin=TaskOrigin.LOOP, origin_id=loop_id)
    return among.filter(session_id__in=Subquery(stages.values("session_id")))


async def readable_in(session_id: str) -> QuerySet[Artifact]:
    """Return the artifacts that a session's agent may read: its own, or in a loop all stages'."""
    stage = await Task.get_or_none(session_id=session_id, origin=TaskOrigin.LOOP)
    if stage and stage.origin_id:
        return artifacts_of_loop(stage.origin_id, Artifact.all())
    return Artifact.filter(session_id=session_id)


async def stage_titles(artifacts: Sequence[Artifact]) -> dict[str, str]:
    """Map the artifacts' session ids to their stages' titles, such as `harness 1.1: planner`."""
    stages = Task.filter(session_id__in={artifact.session_id for artifact in artifacts})
    return dict(await stages.values_list("session_id", "title"))


async def describe_artifacts(loop_id: str) -> str:
    """Build the prompt section that lists a loop's latest artifacts. Empty if there are none."""
    artifacts = artifacts_of_loop(loop_id, Artifact.all())
    if not (latest := await artifacts.order_by("-id").limit(NAMED_IN_PROMPT)):
        return ""
    titles = await stage_titles(latest)
    lines = [
        f"- {each.id}: {json.dumps(each.title, ensure_ascii=False)}, from {titles[each.session_id]}"
        for each in reversed(latest)
    ]
    if older := await artifacts.count() - len(latest):
        lines.append(f"roost__list_artifacts has {older:,} older ones too.")
    heading = "# Artifacts of earlier stages\nRead those that you need with roost__read_artifact."
    return "\n".join([heading, *lines])
