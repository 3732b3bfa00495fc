import { CalendarClock } from "lucide-react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { Badge } from "../../ui/Badge";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { ENABLED_FILTER, EnabledStatus } from "./Enabled";
import { ScheduleMenu } from "./ScheduleActions";
import { TaskStatus } from "./TaskTable";
import { useListFilters } from "./useListFilters";
import { TitleCell } from "./WorkPage";

const SCHEDULE_LIST = graphql(`
  query ScheduleList($workspaceId: ID!, $instanceId: ID, $search: String, $enabled: Boolean, $after: String) {
    schedules(workspaceId: $workspaceId, instanceId: $instanceId, search: $search, enabled: $enabled, orderBy: NAME_ASC, after: $after) {
      nodes {
        id
        name
        source
        enabled
        disabledReason
        cronDescription
        cronWarnings
        nextRunAt
        instance { id displayName }
        lastTask { id status createdAt }
      }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);

export function ScheduleList() {
  const explanation = "A schedule gives an agent the same task at set times, such as each morning.";
  const { variables, status, controls, empty } = useListFilters(
    { things: "schedules", icon: CalendarClock, explanation },
    ENABLED_FILTER,
  );
  const query = usePagedQuery(
    SCHEDULE_LIST,
    { ...variables, enabled: status && status === "active" },
    (data) => data.schedules,
    {
      on: ["ScheduleChanged", "ScheduleDeleted", "TaskChanged", "TaskDeleted", "InstanceDeleted"],
    },
  );
  return (
    <>
      {controls}
      <PagedTable
        label="Schedules"
        query={query}
        empty={empty}
        columns={[
          {
            title: "Schedule",
            cell: ({ id, name, instance }) => (
              <TitleCell
                href={`/automation/schedules/${id}`}
                title={name}
                note={instance?.displayName}
              />
            ),
          },
          {
            title: "When",
            isMinor: true,
            cell: ({ cronDescription, cronWarnings }) => (
              <>
                {cronDescription}{" "}
                {cronWarnings.length > 0 && <Badge tone="warning">Check this</Badge>}
              </>
            ),
          },
          {
            title: "Next run",
            cell: (schedule) =>
              schedule.enabled && schedule.nextRunAt ? (
                <Time value={schedule.nextRunAt} />
              ) : (
                <EnabledStatus {...schedule} />
              ),
          },
          {
            title: "Last run",
            isMinor: true,
            cell: ({ lastTask }) =>
              lastTask ? (
                <Link className="work-link" href={`/automation/tasks/${lastTask.id}`}>
                  <TaskStatus value={lastTask.status} />
                  <p className="muted small">
                    <Time value={lastTask.createdAt} />
                  </p>
                </Link>
              ) : (
                <span className="muted">None</span>
              ),
          },
          {
            title: "Actions",
            kind: "actions",
            cell: (schedule) =>
              schedule.source !== "FILE" && <ScheduleMenu schedule={schedule} hasRun />,
          },
        ]}
      />
    </>
  );
}
