import { MessageSquare } from "lucide-react";
import type { ReactNode } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import type { LoadedPage } from "../../api/queries";
import type { FleetRowFragment } from "../../generated/graphql";
import { InstanceStatus } from "../../ui/Badge";
import { ButtonLink } from "../../ui/Button";
import { formatCost } from "../../ui/format";
import { ServerText } from "../../ui/Notice";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { SshHealth } from "../instance/ssh/SshHealth";
import { takesPrompts } from "../instance/status";

graphql(`
  fragment FleetRow on Instance {
    id
    name
    displayName
    status
    statusReason
    createdAt
    ssh { state health { healthy } }
    usageThisMonth { costUsd }
    viewerPermissions { canChat }
  }
`);

type FleetTableProps = { query: LoadedPage<FleetRowFragment>; empty: ReactNode };

export function FleetTable({ query, empty }: FleetTableProps) {
  return (
    <PagedTable
      label="Instances"
      query={query}
      empty={empty}
      columns={[
        {
          title: "Name",
          cell: ({ name, displayName, statusReason }) => (
            <>
              <Link className="title-link" href={`/fleet/${name}`}>
                {displayName}
              </Link>
              {statusReason && (
                <p className="muted small fleet-reason">
                  <ServerText text={statusReason} />
                </p>
              )}
            </>
          ),
        },
        { title: "Status", cell: ({ status }) => <InstanceStatus value={status} /> },
        {
          title: "SSH",
          isMinor: true,
          cell: ({ ssh }) =>
            ssh.state === "DISCONNECTED" ? (
              <span className="muted">–</span>
            ) : (
              <SshHealth ssh={ssh} />
            ),
        },
        {
          title: "Created",
          isMinor: true,
          cell: ({ createdAt }) => (
            <span className="muted">
              <Time value={createdAt} />
            </span>
          ),
        },
        {
          title: "This month",
          kind: "number",
          cell: ({ usageThisMonth: { costUsd } }) => (
            <span className={Number(costUsd) ? "" : "muted"}>{formatCost(costUsd)}</span>
          ),
        },
        {
          title: "Actions",
          kind: "actions",
          isMinor: true,
          cell: ({ id, displayName, status, viewerPermissions }) => (
            <div className="row fleet-row-actions">
              {viewerPermissions.canChat && takesPrompts(status) && (
                <ButtonLink
                  variant="quiet"
                  icon={MessageSquare}
                  label={`Chat with ${displayName}`}
                  href={`/chat?instance=${id}`}
                />
              )}
            </div>
          ),
        },
      ]}
    />
  );
}
