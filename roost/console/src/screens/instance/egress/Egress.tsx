import { Pencil, ShieldOff } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import { useSignedIn } from "../../../app/viewer";
import type { EgressMode, PolicyFragment } from "../../../generated/graphql";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { type FormValues, SelectField, TextArea } from "../../../ui/Form";
import { Section } from "../../../ui/Page";
import { Empty, WhenLoaded } from "../../../ui/States";
import type { InstanceDialogProps } from "../dialogs";
import { IsolationAdvice } from "../IsolationAdvice";
import type { TabProps } from "../shown";
import { Hosts } from "./Hosts";
import { EGRESS_MODES } from "./policy";

const POLICY = graphql(`
  query EgressOfInstance($instanceId: ID!) { instance(id: $instanceId) { id isolationAdvice egress { ...Policy } } }
`);
const SET = graphql(
  `mutation SetEgress($input: SetEgressPolicyInput!) { setEgressPolicy(input: $input) { id } }`,
);

export function Egress({ instance }: TabProps) {
  const {
    id: instanceId,
    isolation,
    viewerPermissions: { canManage },
  } = instance;
  const query = useLiveQuery(POLICY, { instanceId }, { instanceId, on: ["InstanceUpdated"] });
  const [isEditing, setIsEditing] = useState(false);
  return (
    <WhenLoaded query={query}>
      {({ instance: details }) => {
        if (!details) return null;
        const { egress: policy, isolationAdvice } = details;
        if (isolation === "NONE") {
          return (
            <div className="stack">
              <IsolationAdvice instance={instance} advice={isolationAdvice} />
              <Empty icon={ShieldOff} title="This instance may connect anywhere">
                It has no sandbox, so Roost can neither limit nor list its connections.
              </Empty>
            </div>
          );
        }
        return (
          <>
            <Section
              title="Policy"
              description="Its models and Roost’s own tools are always within reach."
              actions={
                canManage && (
                  <Button icon={Pencil} onClick={() => setIsEditing(true)}>
                    Change
                  </Button>
                )
              }
            >
              <div className="card columns">
                <div>
                  <p className="muted small">May connect to</p>
                  <p>{EGRESS_MODES[policy.mode]}</p>
                </div>
                <HostList title="Listed hosts" hosts={policy.allowedHosts} />
                <HostList title="Private hosts" hosts={policy.privateHosts} />
              </div>
            </Section>
            <Hosts instance={instance} policy={policy} />
            {isEditing && (
              <PolicyDialog
                instance={instance}
                policy={policy}
                onClose={() => setIsEditing(false)}
              />
            )}
          </>
        );
      }}
    </WhenLoaded>
  );
}

function HostList({ title, hosts }: { title: string; hosts: string[] }) {
  return (
    <div>
      <p className="muted small">{title}</p>
      <p className="row">
        {hosts.length ? hosts.map((host) => <code key={host}>{host}</code>) : "None"}
      </p>
    </div>
  );
}

function PolicyDialog({
  instance,
  policy,
  onClose,
}: InstanceDialogProps & { policy: PolicyFragment }) {
  const { isAdmin } = useSignedIn().viewer;
  const modes = Object.entries(EGRESS_MODES).filter(
    ([mode]) => isAdmin || mode !== "OPEN" || policy.mode === "OPEN",
  );
  const hasPrivateHosts = isAdmin || policy.privateHosts.length > 0;
  function save(values: FormValues) {
    const input = {
      instanceId: instance.id,
      mode: values.text("mode") as EgressMode,
      allowedHosts: values.list("allowedHosts"),
      privateHosts: hasPrivateHosts ? values.list("privateHosts") : undefined,
    };
    return mutate(SET, { input });
  }
  return (
    <FormDialog title="Change the policy" submitLabel="Save" onSubmit={save} onClose={onClose}>
      <SelectField
        name="mode"
        label="May connect to"
        hint="Connections that a change forbids are closed at once."
        defaultValue={policy.mode}
      >
        {modes.map(([mode, label]) => (
          <option key={mode} value={mode}>
            {label}
          </option>
        ))}
      </SelectField>
      <TextArea
        name="allowedHosts"
        label="Listed hosts"
        hint="One on each line, such as example.com, *.example.com or example.com:8443."
        defaultValue={policy.allowedHosts.join("\n")}
        spellCheck={false}
      />
      {hasPrivateHosts && (
        <TextArea
          name="privateHosts"
          label="Private hosts"
          rows={2}
          hint="These may have an address in your own network. Only an administrator can add one."
          defaultValue={policy.privateHosts.join("\n")}
          spellCheck={false}
        />
      )}
    </FormDialog>
  );
}
