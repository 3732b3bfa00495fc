import { History } from "lucide-react";
import { graphql } from "../../../api/graphql";
import { usePagedQuery } from "../../../api/queries";
import type { AuditEventType } from "../../../generated/graphql";
import { Status, type Tone } from "../../../ui/Badge";
import { Section } from "../../../ui/Page";
import { Empty } from "../../../ui/States";
import { PagedTable } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import type { TabProps } from "../shown";

const HISTORY = graphql(`
  query SshHistory($instanceId: ID!, $after: String) {
    instance(id: $instanceId) {
      id
      ssh {
        events(after: $after) {
          edges { cursor node { eventType details createdAt } }
          totalCount
          pageInfo { hasNextPage endCursor }
        }
      }
    }
  }
`);
const TONES: Partial<Record<AuditEventType, Tone>> = {
  CONNECTION: "good",
  RECONNECTION: "good",
  CONNECTION_FAILED: "bad",
  FINGERPRINT_MISMATCH: "bad",
  IP_RESTRICTED: "warning",
};

export function SshHistory({ instance: { id: instanceId } }: TabProps) {
  const query = usePagedQuery(
    HISTORY,
    { instanceId },
    ({ instance }) => instance && { ...instance.ssh.events, nodes: instance.ssh.events.edges },
    { instanceId, on: ["SshStateChanged", "InstanceStatusChanged"] },
  );
  return (
    <Section title="History">
      <PagedTable
        label="SSH history"
        query={query}
        keyOf={({ cursor }) => cursor}
        empty={<Empty icon={History} title="Nothing has happened yet" />}
        columns={[
          { title: "What happened", cell: ({ node }) => node.details },
          {
            title: "Kind",
            isMinor: true,
            cell: ({ node }) => (
              <Status value={node.eventType} tone={TONES[node.eventType] ?? "neutral"} />
            ),
          },
          {
            title: "When",
            kind: "number",
            cell: ({ node }) => (
              <span className="muted">
                <Time value={node.createdAt} />
              </span>
            ),
          },
        ]}
      />
    </Section>
  );
}
