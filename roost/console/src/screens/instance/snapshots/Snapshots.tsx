import { Camera, Copy, Download, Trash2, Undo2 } from "lucide-react";
import { type ReactNode, useState } from "react";
import { graphql } from "../../../api/graphql";
import { usePagedQuery } from "../../../api/queries";
import type { SnapshotOrigin, SnapshotRowFragment } from "../../../generated/graphql";
import { Status } from "../../../ui/Badge";
import { Button } from "../../../ui/Button";
import { countOf, formatBytes } from "../../../ui/format";
import { Menu, MenuItem } from "../../../ui/Menu";
import { ServerText } from "../../../ui/Notice";
import { Section } from "../../../ui/Page";
import { Empty } from "../../../ui/States";
import { PagedTable } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import { CloneDialog } from "../dialogs";
import { Operations } from "../Operations";
import type { TabProps } from "../shown";
import { DeleteDialog, RestoreDialog, TakeDialog } from "./dialogs";
import { Schedule } from "./Schedule";

graphql(
  `fragment SnapshotRow on Snapshot { id status error origin label size createdAt warnings release url }`,
);
const SNAPSHOTS = graphql(`
  query SnapshotsOfInstance($instanceId: ID!, $after: String) {
    snapshots(instanceId: $instanceId, after: $after) {
      nodes { ...SnapshotRow }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const ORIGINS: Record<SnapshotOrigin, string> = {
  MANUAL: "Taken by hand",
  SCHEDULE: "On schedule",
  RESTORE: "Before a restore",
  UPGRADE: "Before an upgrade",
  CLONE: "For a clone",
  BACKUP: "For a backup",
  UPLOAD: "Uploaded",
};

const nameOf = ({ label, origin }: SnapshotRowFragment) => label ?? ORIGINS[origin];

/** In a tab of its own, which closes at once, or else shows why the download was refused. */
const download = (url: string) => open(url, "_blank", "noopener");

export function Snapshots({ instance }: TabProps) {
  const query = usePagedQuery(SNAPSHOTS, { instanceId: instance.id }, (data) => data.snapshots, {
    on: ["SnapshotChanged", "SnapshotDeleted"],
  });
  const [dialog, setDialog] = useState<ReactNode>();
  const shared = { instance, onClose: () => setDialog(undefined) };

  function actionsOf(snapshot: SnapshotRowFragment) {
    const { id, status, url } = snapshot;
    if (status === "PENDING") return null;
    return (
      <Menu label={`More for ${nameOf(snapshot)}`}>
        {url && (
          <>
            <MenuItem
              icon={Undo2}
              onSelect={() => setDialog(<RestoreDialog {...shared} snapshot={snapshot} />)}
            >
              Restore
            </MenuItem>
            <MenuItem
              icon={Copy}
              onSelect={() => setDialog(<CloneDialog {...shared} snapshotId={id} />)}
            >
              Clone
            </MenuItem>
            <MenuItem icon={Download} onSelect={() => download(url)}>
              Download
            </MenuItem>
            <hr />
          </>
        )}
        <MenuItem
          icon={Trash2}
          isDestructive
          onSelect={() => setDialog(<DeleteDialog {...shared} snapshot={snapshot} />)}
        >
          Delete
        </MenuItem>
      </Menu>
    );
  }

  return (
    <Section
      title="Snapshots"
      description="Copies of all that its agents know."
      actions={
        <Button icon={Camera} onClick={() => setDialog(<TakeDialog {...shared} />)}>
          Take a snapshot
        </Button>
      }
    >
      <Schedule instance={instance} />
      <Operations instance={instance} />
      <PagedTable
        label="Snapshots"
        query={query}
        empty={
          <Empty icon={Camera} title="There are no snapshots yet">
            Take one before a change that you may want to undo.
          </Empty>
        }
        columns={[
          { title: "Snapshot", cell: (snapshot) => <Description {...snapshot} /> },
          { title: "Status", cell: ({ status }) => <Status value={status} /> },
          {
            title: "Size",
            kind: "number",
            isMinor: true,
            cell: ({ size }) => size !== null && formatBytes(size),
          },
          { title: "Actions", kind: "actions", cell: actionsOf },
        ]}
      />
      {dialog}
    </Section>
  );
}

function Description(snapshot: SnapshotRowFragment) {
  const { createdAt, error, warnings } = snapshot;
  return (
    <>
      <h3>{nameOf(snapshot)}</h3>
      <p className="muted small">
        <Time value={createdAt} />
      </p>
      {error && (
        <p className="small">
          <ServerText text={error} />
        </p>
      )}
      {warnings.length > 0 && (
        <details className="small">
          <summary>{countOf(warnings.length, "warning")}</summary>
          <p className="keep-lines">{warnings.join("\n")}</p>
        </details>
      )}
    </>
  );
}
