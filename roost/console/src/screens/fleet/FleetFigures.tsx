import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import { countOf, formatCompact, formatCost, formatNumber } from "../../ui/format";
import { Figure } from "../../ui/Page";
import { FLEET_EVENTS } from "./events";

const FLEET_FIGURES = graphql(`
  query FleetFigures($workspaceId: ID!) {
    workspace(id: $workspaceId) { id runtime { instanceCount runningCount agentCount } }
    failed: instances(workspaceId: $workspaceId, statuses: [FAILED], first: 1) { totalCount }
    asleep: instances(workspaceId: $workspaceId, statuses: [ASLEEP], first: 1) { totalCount }
    starting: instances(workspaceId: $workspaceId, statuses: [CREATING, STARTING], first: 1) { totalCount }
    usage(filter: { workspaceId: $workspaceId }) { totals { costUsd totalTokens unpricedCalls } }
  }
`);

/** The whole workspace in four figures. Each is a dash until it is known. */
export function FleetFigures() {
  const { workspace } = useSignedIn();
  const { data } = useLiveQuery(
    FLEET_FIGURES,
    { workspaceId: workspace.id },
    { on: [...FLEET_EVENTS, "AgentChanged", "AgentDeleted"] },
  );
  const runtime = data?.workspace?.runtime;
  const totals = data?.usage.totals;
  const failed = data?.failed.totalCount;
  const count = (value: number | undefined) => (value === undefined ? "–" : formatNumber(value));
  return (
    <div className="figures">
      <Figure
        label="Instances"
        value={count(runtime?.instanceCount)}
        note={runtime ? countOf(runtime.agentCount, "agent") : "–"}
      />
      <Figure
        label="Running"
        value={count(runtime?.runningCount)}
        note={`${count(data?.starting.totalCount)} starting, ${count(data?.asleep.totalCount)} asleep`}
      />
      <Figure
        label="Failed"
        value={<span className={failed ? "fleet-failed" : ""}>{count(failed)}</span>}
        note={failed ? <Link href="/fleet?status=failed">Show which</Link> : data && "All is well"}
      />
      <Figure
        label={workspace.viewerPermissions.canManage ? "Spend this month" : "Your spend this month"}
        value={totals ? formatCost(totals.costUsd) : "–"}
        note={
          totals &&
          (totals.unpricedCalls
            ? `Without ${countOf(totals.unpricedCalls, "call")} of no known price`
            : `${formatCompact(totals.totalTokens)} tokens`)
        }
      />
    </div>
  );
}
