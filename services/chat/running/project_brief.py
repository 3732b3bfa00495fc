"""Describes a session's project and sprint for the system prompt."""

from models import Project, Session, Sprint, SprintStatus, Task


async def describe_project(session: Session) -> str:
    project = await Project.get_or_none(id=session.project_id) if session.project_id else None
    if project is None:
        return ""
    sprints = Sprint.filter(project=project).order_by("id")
    task = await Task.get_or_none(session=session) if session.is_hidden else None
    sprint = await sprints.filter(id=task.sprint_id).first() if task and task.sprint_id else None
    sprint = sprint or await sprints.filter(status=SprintStatus.IN_PROGRESS).first()
    facts = {"Project": project.title, "About it": project.description}
    if sprint:
        facts |= {
            "Sprint": sprint.title,
            "It is accepted when": sprint.acceptance_criteria,
            "Its last review said": sprint.reviewer_notes,
        }
    return "\n".join(["## Project", *(f"{name}: {text}" for name, text in facts.items() if text)])
