import { Plus } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery, usePagedQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import { Button } from "../../ui/Button";
import { Section } from "../../ui/Page";
import { WhenLoaded } from "../../ui/States";
import { Pager } from "../../ui/Table";
import { SPENDING_EVENTS } from "./measures";
import { formatDay } from "./months";
import { QuotaCard } from "./QuotaCard";
import { QuotaDialog } from "./QuotaDialog";

const WORKSPACE_QUOTAS = graphql(`
  query WorkspaceQuotas($workspaceId: ID!, $after: String) {
    quotas(workspaceId: $workspaceId, after: $after) {
      nodes { ...QuotaCard }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const OWN_QUOTAS = graphql(`
  query OwnQuotas($userId: ID!) { quotas(userId: $userId) { nodes { ...QuotaCard } } }
`);
const EVENTS = {
  on: [
    ...SPENDING_EVENTS,
    "QuotaChanged",
    "QuotaDeleted",
    "QuotaNeared",
    "QuotaReached",
    "InstanceDeleted",
  ],
} as const;

/** The workspace's quotas, after the one that holds the viewer in all workspaces together. */
export function Quotas() {
  const { viewer, workspace } = useSignedIn();
  const { canManage } = workspace.viewerPermissions;
  const [isAdding, setIsAdding] = useState(false);
  const query = usePagedQuery(
    WORKSPACE_QUOTAS,
    { workspaceId: workspace.id },
    (data) => data.quotas,
    EVENTS,
  );
  const own = useLiveQuery(OWN_QUOTAS, { userId: viewer.id }, EVENTS);
  const overall = own.data?.quotas.nodes.filter((quota) => !quota.workspace) ?? [];
  const quotas = [...overall, ...(query.data ?? [])];
  const resetsAt = quotas[0]?.standing.resetsAt;
  const none = canManage
    ? "Nothing limits what this workspace spends."
    : "No quota applies to you.";
  return (
    <Section
      title="Quotas"
      description={
        resetsAt
          ? `Work stops at a limit. These count the present month, and start over on ${formatDay(resetsAt)}.`
          : query.data && none
      }
      actions={
        canManage && (
          <Button icon={Plus} onClick={() => setIsAdding(true)}>
            Set a quota
          </Button>
        )
      }
    >
      <WhenLoaded query={{ ...query, error: query.error ?? own.error }}>
        {() =>
          quotas.length > 0 && (
            <ul className="plain-list quota-cards">
              {quotas.map((quota) => (
                <QuotaCard key={quota.id} quota={quota} />
              ))}
            </ul>
          )
        }
      </WhenLoaded>
      <Pager paging={query.paging} />
      {isAdding && <QuotaDialog onClose={() => setIsAdding(false)} />}
    </Section>
  );
}
