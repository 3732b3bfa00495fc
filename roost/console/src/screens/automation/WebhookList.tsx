import { Webhook } from "lucide-react";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { Badge } from "../../ui/Badge";
import { formatNumber } from "../../ui/format";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { DeliveryOutcome } from "./Deliveries";
import { ENABLED_FILTER, EnabledStatus } from "./Enabled";
import { useListFilters } from "./useListFilters";
import { WebhookMenu } from "./WebhookActions";
import { SENDERS } from "./WebhookSecret";
import { TitleCell } from "./WorkPage";

const WEBHOOK_LIST = graphql(`
  query WebhookList($workspaceId: ID!, $instanceId: ID, $search: String, $enabled: Boolean, $after: String) {
    webhooks(workspaceId: $workspaceId, instanceId: $instanceId, search: $search, enabled: $enabled, orderBy: NAME_ASC, after: $after) {
      nodes {
        id
        name
        url
        source
        enabled
        disabledReason
        instance { id displayName }
        latest: deliveries(first: 1) { nodes { id status createdAt } }
        held: deliveries(statuses: [HELD], first: 1) { totalCount }
      }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);

export function WebhookList() {
  const explanation =
    "A webhook gives an agent a task whenever GitHub, Slack or a program of yours posts to its address.";
  const { variables, status, controls, empty } = useListFilters(
    { things: "webhooks", icon: Webhook, explanation },
    ENABLED_FILTER,
  );
  const query = usePagedQuery(
    WEBHOOK_LIST,
    { ...variables, enabled: status && status === "active" },
    (data) => data.webhooks,
    {
      on: ["WebhookChanged", "WebhookDelivered", "WebhookDeleted", "InstanceDeleted"],
    },
  );
  return (
    <>
      {controls}
      <PagedTable
        label="Webhooks"
        query={query}
        empty={empty}
        columns={[
          {
            title: "Webhook",
            cell: ({ id, name, instance }) => (
              <TitleCell
                href={`/automation/webhooks/${id}`}
                title={name}
                note={instance?.displayName}
              />
            ),
          },
          { title: "Sender", isMinor: true, cell: ({ source }) => SENDERS[source] },
          {
            title: "Status",
            cell: (webhook) => (
              <div className="row">
                <EnabledStatus {...webhook} />
                {webhook.held.totalCount > 0 && (
                  <Badge tone="warning">{formatNumber(webhook.held.totalCount)} held</Badge>
                )}
              </div>
            ),
          },
          {
            title: "Last delivery",
            isMinor: true,
            cell: ({
              latest: {
                nodes: [last],
              },
            }) =>
              last ? (
                <>
                  <DeliveryOutcome status={last.status} />
                  <p className="muted small">
                    <Time value={last.createdAt} />
                  </p>
                </>
              ) : (
                <span className="muted">None</span>
              ),
          },
          {
            title: "Actions",
            kind: "actions",
            cell: (webhook) => <WebhookMenu webhook={webhook} />,
          },
        ]}
      />
    </>
  );
}
