import { KeyRound, Pencil, Plus, Trash2 } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { ListedCredentialFragment } from "../../generated/graphql";
import { Badge } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { Filters } from "../../ui/Filters";
import { InstancePicker } from "../../ui/InstancePicker";
import { Menu, MenuItem } from "../../ui/Menu";
import { Notice } from "../../ui/Notice";
import { Section } from "../../ui/Page";
import { useAddressState } from "../../ui/Search";
import { Empty, WhenLoaded } from "../../ui/States";
import { Table } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { CredentialDialog, isOwnedBy, POLICIES } from "./CredentialDialog";

graphql(
  `fragment ListedCredential on Credential { id key masked policy description instanceId updatedAt }`,
);
const CREDENTIALS = graphql(`
  query Credentials($workspaceId: ID, $instanceId: ID) {
    credentials(workspaceId: $workspaceId, instanceId: $instanceId) { ...ListedCredential }
  }
`);
const MISSING_CREDENTIALS = graphql(`
  query MissingCredentials($id: ID!) { instance(id: $id) { id displayName missingCredentials } }
`);
const DELETE_CREDENTIAL = graphql(`
  mutation DeleteCredential($key: String!, $workspaceId: ID, $instanceId: ID) {
    deleteCredential(key: $key, workspaceId: $workspaceId, instanceId: $instanceId)
  }
`);

/** The workspace's secrets, or all those that one instance gets. */
export function Credentials() {
  const { workspace } = useSignedIn();
  const [instance, setInstance] = useAddressState("instance");
  const scope = instance ? { instanceId: instance } : { workspaceId: workspace.id };
  const query = useLiveQuery(CREDENTIALS, scope);
  const needs = useLiveQuery(MISSING_CREDENTIALS, instance ? { id: instance } : null, {
    on: ["InstanceConfigChanged"],
  });
  const chosen = instance ? needs.data?.instance : null;
  const [setting, setSetting] = useState<{ key: string }>();
  const [deleting, setDeleting] = useState<ListedCredentialFragment>();

  const actions = (credential: ListedCredentialFragment) => (
    <Menu label={`Actions for ${credential.key}`}>
      <MenuItem icon={Pencil} onSelect={() => setSetting(credential)}>
        {isOwnedBy(scope, credential) ? "Change" : "Override for this instance"}
      </MenuItem>
      {isOwnedBy(scope, credential) && (
        <MenuItem icon={Trash2} isDestructive onSelect={() => setDeleting(credential)}>
          Delete
        </MenuItem>
      )}
    </Menu>
  );
  return (
    <Section
      title="Credentials"
      description="Secrets for the agents. Roost keeps them encrypted, and never shows them again."
      actions={
        <Button variant="primary" icon={Plus} onClick={() => setSetting({ key: "" })}>
          Add a credential
        </Button>
      }
    >
      <Filters>
        <InstancePicker
          label="Instance"
          placeholder="For all instances"
          value={instance}
          onChange={setInstance}
        />
        {!instance && <p className="muted small">Choose an instance to see or set its own.</p>}
      </Filters>
      {chosen?.missingCredentials.map((key) => (
        <Notice
          key={key}
          tone="warning"
          action={
            <Button small aria-label={`Set ${key}`} onClick={() => setSetting({ key })}>
              Set
            </Button>
          }
        >
          {chosen.displayName} needs <code>{key}</code>, which is not set.
        </Notice>
      ))}
      <WhenLoaded query={query}>
        {({ credentials }) => (
          <Table
            label="Credentials"
            rows={credentials}
            empty={
              <Empty icon={KeyRound} title="No credentials yet">
                Add one for each service that agents sign in to, such as GITHUB_TOKEN.
              </Empty>
            }
            columns={[
              {
                title: "Name",
                cell: ({ key, description, instanceId }) => (
                  <>
                    <span className="mono">{key}</span>{" "}
                    {instanceId && <Badge>This instance only</Badge>}
                    <p className="muted small">{description}</p>
                  </>
                ),
              },
              {
                title: "Value",
                isMinor: true,
                cell: ({ masked }) => <span className="mono">{masked}</span>,
              },
              { title: "Agents get it", cell: ({ policy }) => POLICIES[policy].label },
              {
                title: "Changed",
                isMinor: true,
                cell: ({ updatedAt }) => <Time value={updatedAt} />,
              },
              { title: "Actions", kind: "actions", cell: actions },
            ]}
          />
        )}
      </WhenLoaded>
      {setting && (
        <CredentialDialog
          givenKey={setting.key}
          scope={scope}
          scopeName={instance ? (chosen?.displayName ?? instance) : "all instances"}
          known={query.data?.credentials ?? []}
          onClose={() => setSetting(undefined)}
        />
      )}
      {deleting && (
        <FormDialog
          title="Delete this credential?"
          submitLabel="Delete"
          isDestructive
          onSubmit={() => mutate(DELETE_CREDENTIAL, { ...scope, key: deleting.key })}
          onClose={() => setDeleting(undefined)}
        >
          <p>
            The value of <code>{deleting.key}</code> is lost.{" "}
            {instance
              ? "The instance then gets the workspace's, if there is one."
              : "Instances that have a value of their own keep it."}
          </p>
        </FormDialog>
      )}
    </Section>
  );
}
