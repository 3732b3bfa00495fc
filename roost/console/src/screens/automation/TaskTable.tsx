import type { ReactNode } from "react";
import { graphql } from "../../api/graphql";
import type { LoadedPage } from "../../api/queries";
import type { TaskListQuery, TaskOrigin } from "../../generated/graphql";
import { Status } from "../../ui/Badge";
import { formatDateTime } from "../../ui/format";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { Elapsed } from "./Elapsed";
import { TitleCell } from "./WorkPage";

export const TASK_LIST = graphql(`
  query TaskList($workspaceId: ID, $instanceId: ID, $originId: ID, $search: String, $statuses: [TaskStatus!], $after: String) {
    tasks(workspaceId: $workspaceId, instanceId: $instanceId, originId: $originId, search: $search, statuses: $statuses, after: $after) {
      nodes { id title status error origin createdAt startedAt endedAt instance { id displayName } creator { id username } }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
export const TASK_EVENTS = { on: ["TaskChanged", "TaskDeleted", "InstanceDeleted"] } as const;

export const ORIGINS: Record<TaskOrigin, string> = {
  USER: "A person",
  AGENT: "An agent",
  SCHEDULE: "A schedule",
  WEBHOOK: "A webhook",
  LOOP: "A loop",
  ISSUE: "An issue",
  EVALUATION: "An evaluation",
};

export function TaskStatus({ value }: { value: string }) {
  return value === "PENDING" ? <Status value="QUEUED" tone="neutral" /> : <Status value={value} />;
}

type TaskTableProps = {
  query: LoadedPage<TaskListQuery["tasks"]["nodes"][number]>;
  /** A schedule's runs have one title, so they go by their times. */
  areRuns?: boolean;
  empty: ReactNode;
};

export function TaskTable({ query, areRuns, empty }: TaskTableProps) {
  return (
    <PagedTable
      label={areRuns ? "Runs" : "Tasks"}
      query={query}
      empty={empty}
      columns={[
        {
          title: areRuns ? "Run" : "Task",
          cell: ({ id, title, createdAt, instance, error }) => (
            <TitleCell
              href={`/automation/tasks/${id}`}
              title={areRuns ? formatDateTime(createdAt) : title}
              note={areRuns ? <span className="work-excerpt">{error}</span> : instance?.displayName}
            />
          ),
        },
        { title: "Status", cell: ({ status }) => <TaskStatus value={status} /> },
        !areRuns && {
          title: "Started by",
          isMinor: true,
          cell: ({ origin, creator }) =>
            (origin === "USER" && creator?.username) || ORIGINS[origin],
        },
        !areRuns && {
          title: "Created",
          isMinor: true,
          cell: ({ createdAt }) => <Time value={createdAt} />,
        },
        {
          title: "Duration",
          kind: "number",
          isMinor: true,
          cell: ({ startedAt, endedAt }) => <Elapsed from={startedAt} to={endedAt} />,
        },
      ]}
    />
  );
}
