import { ListChecks } from "lucide-react";
import { usePagedQuery } from "../../api/queries";
import type { TaskStatus } from "../../generated/graphql";
import { TASK_EVENTS, TASK_LIST, TaskTable } from "./TaskTable";
import { useListFilters } from "./useListFilters";

const LABELS = {
  queued: "Queued",
  running: "Running",
  completed: "Completed",
  failed: "Failed",
  cancelled: "Cancelled",
};
const STATUSES: Record<keyof typeof LABELS, TaskStatus[]> = {
  queued: ["PENDING"],
  running: ["RUNNING", "CANCELLING"],
  completed: ["COMPLETED"],
  failed: ["FAILED"],
  cancelled: ["CANCELLED"],
};

export function TaskList() {
  const explanation =
    "A task is work that an agent does while nobody waits. Schedules, webhooks and loops make tasks too.";
  const { variables, status, controls, empty } = useListFilters(
    { things: "tasks", icon: ListChecks, explanation },
    LABELS,
  );
  const query = usePagedQuery(
    TASK_LIST,
    { ...variables, statuses: status && STATUSES[status] },
    (data) => data.tasks,
    TASK_EVENTS,
  );
  return (
    <>
      {controls}
      <TaskTable query={query} empty={empty} />
    </>
  );
}
