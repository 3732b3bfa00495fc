import { Server, X } from "lucide-react";
import { useState } from "react";
import { asApiError } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import { Button } from "../../ui/Button";
import { Dialog, FormDialog } from "../../ui/Dialog";
import { InstancePicker } from "../../ui/InstancePicker";
import { Notice } from "../../ui/Notice";
import { Empty } from "../../ui/States";
import { PagedTable } from "../../ui/Table";

const MEMBER_GRANTS = graphql(`
  query MemberGrants($workspaceId: ID!, $userId: ID!, $after: String) {
    workspace(id: $workspaceId) {
      id
      members(userId: $userId, first: 1) {
        nodes {
          grantedInstances(after: $after) {
            nodes { id displayName }
            totalCount
            pageInfo { hasNextPage endCursor }
          }
        }
      }
    }
  }
`);
const GRANT_INSTANCE = graphql(`
  mutation GrantInstance($instanceId: ID!, $userId: ID!) { grantInstanceAccess(instanceId: $instanceId, userId: $userId) { id } }
`);
const REVOKE_INSTANCE = graphql(`
  mutation RevokeInstance($instanceId: ID!, $userId: ID!) { revokeInstanceAccess(instanceId: $instanceId, userId: $userId) { id } }
`);

export type Grantee = { id: string; username: string };

/** The instances that a member may use. Each change holds at once. */
export function GrantsDialog({ user, onClose }: { user: Grantee; onClose: () => void }) {
  const { workspace } = useSignedIn();
  const [failure, setFailure] = useState<string>();
  const [taking, setTaking] = useState<{ id: string; displayName: string }>();
  const userId = user.id;
  const query = usePagedQuery(
    MEMBER_GRANTS,
    { workspaceId: workspace.id, userId },
    (data) => data.workspace?.members.nodes[0]?.grantedInstances,
    { on: ["InstanceDeleted"] },
  );
  function grant(instanceId: string) {
    setFailure(undefined);
    mutate(GRANT_INSTANCE, { instanceId, userId }).catch((error) =>
      setFailure(asApiError(error).message),
    );
  }
  return (
    <Dialog title={`What ${user.username} may use`} onClose={onClose}>
      <div className="stack">
        <InstancePicker
          name="instanceId"
          label="Give an instance"
          placeholder="Search instances"
          hint="They can then talk to it, run tasks on it, read its log and use its files."
          value=""
          onChange={(instanceId) => instanceId && grant(instanceId)}
        />
        {failure && <Notice tone="bad">{failure}</Notice>}
        <PagedTable
          label="Their instances"
          query={query}
          empty={<Empty icon={Server} title="No instances yet" />}
          columns={[
            { title: "Instance", cell: ({ displayName }) => displayName },
            {
              title: "Actions",
              kind: "actions",
              cell: ({ id, displayName }) => (
                <Button
                  variant="quiet"
                  small
                  icon={X}
                  label={`Take away ${displayName}`}
                  onClick={() => setTaking({ id, displayName })}
                />
              ),
            },
          ]}
        />

        <div className="row end">
          <Button variant="primary" onClick={onClose}>
            Done
          </Button>
        </div>
      </div>
      {taking && (
        <FormDialog
          title={`Take away ${taking.displayName}?`}
          submitLabel="Take away"
          isDestructive
          onSubmit={() => mutate(REVOKE_INSTANCE, { instanceId: taking.id, userId })}
          onClose={() => setTaking(undefined)}
        >
          <p>
            The chats of <strong>{user.username}</strong> on it are hidden from them, and their
            automation there stops.
          </p>
        </FormDialog>
      )}
    </Dialog>
  );
}
