import { Repeat } from "lucide-react";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import type { LoopStatus } from "../../generated/graphql";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { LoopState, titleOf } from "./LoopState";
import { useListFilters } from "./useListFilters";
import { TitleCell } from "./WorkPage";

const LOOP_LIST = graphql(`
  query LoopList($workspaceId: ID!, $instanceId: ID, $search: String, $statuses: [LoopStatus!], $after: String) {
    loops(workspaceId: $workspaceId, instanceId: $instanceId, search: $search, statuses: $statuses, after: $after) {
      nodes { id goal definitionName status outcome currentIteration maxIterations createdAt instance { id displayName } }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const STATUSES = {
  running: "Running",
  paused: "Paused",
  completed: "Completed",
  failed: "Failed",
  cancelled: "Stopped",
};

export function LoopList() {
  const explanation =
    "A loop passes a goal from role to role, such as planner, coder and reviewer, until the last one approves.";
  const { variables, status, controls, empty } = useListFilters(
    { things: "loops", icon: Repeat, explanation },
    STATUSES,
  );
  const statuses = status && [status.toUpperCase() as LoopStatus];
  const query = usePagedQuery(LOOP_LIST, { ...variables, statuses }, (data) => data.loops, {
    on: ["LoopChanged", "LoopDeleted", "InstanceDeleted"],
  });
  return (
    <>
      {controls}
      <PagedTable
        label="Loops"
        query={query}
        empty={empty}
        columns={[
          {
            title: "Goal",
            cell: ({ id, goal, instance }) => (
              <TitleCell
                href={`/automation/loops/${id}`}
                title={titleOf(goal)}
                note={instance?.displayName}
              />
            ),
          },
          { title: "Status", cell: (loop) => <LoopState {...loop} /> },
          { title: "Definition", isMinor: true, cell: ({ definitionName }) => definitionName },
          { title: "Started", isMinor: true, cell: ({ createdAt }) => <Time value={createdAt} /> },
          {
            title: "Iteration",
            kind: "number",
            isMinor: true,
            cell: (loop) => `${loop.currentIteration} of ${loop.maxIterations}`,
          },
        ]}
      />
    </>
  );
}
