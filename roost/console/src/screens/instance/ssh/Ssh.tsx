import { Activity, KeyRound, RotateCw } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import type { TestInstanceSshMutation } from "../../../generated/graphql";
import { Badge, Status } from "../../../ui/Badge";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { formatBytes, formatDuration, formatNumber } from "../../../ui/format";
import { Notice } from "../../../ui/Notice";
import { Facts, Section } from "../../../ui/Page";
import { WhenLoaded } from "../../../ui/States";
import { Table } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import { toast } from "../../../ui/Toasts";
import type { TabProps } from "../shown";
import { SshHealth } from "./SshHealth";
import { SshHistory } from "./SshHistory";

const SSH = graphql(`
  query InstanceSsh($instanceId: ID!) {
    instance(id: $instanceId) {
      id
      agentHealth { healthy }
      ssh {
        state
        allowedSourceIps
        health { healthy connectedAt successfulChecks failedChecks }
        tunnels { service remotePort healthy lastError bytesSent bytesReceived }
        key { fingerprint hostFingerprint algorithm verified createdAt isRotating }
      }
    }
  }
`);
const TEST = graphql(`
  mutation TestInstanceSsh($instanceId: ID!) {
    testSsh(instanceId: $instanceId) { success latencyMs error tunnels { service healthy error } }
  }
`);
const RECONNECT = graphql(`
  mutation ReconnectInstanceSsh($instanceId: ID!) { reconnectSsh(instanceId: $instanceId) { success message } }
`);
const ROTATE = graphql(`
  mutation RotateInstanceKey($instanceId: ID!) { rotateSshKey(instanceId: $instanceId) { success message } }
`);

type Outcome = { success: boolean; message: string };

function outcomeOf({
  success,
  latencyMs,
  error,
  tunnels,
}: TestInstanceSshMutation["testSsh"]): Outcome {
  const closed = tunnels.filter(({ healthy }) => !healthy);
  const sentences = [
    success
      ? `A new connection ran a command in ${formatDuration(latencyMs)}.`
      : `The test failed. ${error ?? ""}`,
    ...closed.map(({ service, error }) => `The ${service} tunnel did not open. ${error ?? ""}`),
  ];
  return { success: success && !closed.length, message: sentences.join(" ") };
}

export function Ssh({ instance }: TabProps) {
  const { id: instanceId, viewerPermissions } = instance;
  const query = useLiveQuery(
    SSH,
    { instanceId },
    { instanceId, on: ["SshStateChanged", "InstanceStatusChanged"] },
  );
  const [outcome, setOutcome] = useState<Outcome>();
  const [dialog, setDialog] = useState<"reconnect" | "rotate">();
  const close = () => setDialog(undefined);
  const canReach = viewerPermissions.canChat && instance.ssh.state !== "DISCONNECTED";

  async function test() {
    setOutcome(undefined);
    setOutcome(outcomeOf((await mutate(TEST, { instanceId })).testSsh));
  }
  async function reconnect() {
    setOutcome(undefined);
    setOutcome((await mutate(RECONNECT, { instanceId })).reconnectSsh);
  }
  async function rotate() {
    const { success, message } = (await mutate(ROTATE, { instanceId })).rotateSshKey;
    if (!success) throw new Error(message);
    toast(message);
  }

  return (
    <WhenLoaded query={query}>
      {({ instance: details }) => {
        if (!details) return null;
        const { ssh, agentHealth } = details;
        const { health, key, tunnels, allowedSourceIps } = ssh;
        return (
          <>
            <Section
              title="Connection"
              description={
                ssh.state === "DISCONNECTED"
                  ? "Roost connects while the instance runs."
                  : "Everything between Roost and this instance goes through it."
              }
              actions={
                canReach && (
                  <>
                    <Button icon={Activity} onClick={test}>
                      Test
                    </Button>
                    <Button icon={RotateCw} onClick={() => setDialog("reconnect")}>
                      Reconnect
                    </Button>
                  </>
                )
              }
            >
              {outcome && (
                <div role="status">
                  <Notice tone={outcome.success ? "good" : "warning"}>{outcome.message}</Notice>
                </div>
              )}
              <div className="card">
                <Facts
                  items={{
                    State: <SshHealth ssh={ssh} />,
                    Agent: agentHealth.healthy ? (
                      <Status value="ANSWERS" tone="good" />
                    ) : (
                      <Status value="DOES_NOT_ANSWER" />
                    ),
                    Connected: health?.connectedAt && <Time value={health.connectedAt} />,
                    Keepalives:
                      health &&
                      `${formatNumber(health.successfulChecks)} answered, ${formatNumber(health.failedChecks)} missed`,
                    "Takes requests from":
                      allowedSourceIps && (allowedSourceIps.join(", ") || "Any address"),
                  }}
                />
              </div>
              {tunnels.length > 0 && (
                <Table
                  label="Tunnels"
                  rows={tunnels}
                  keyOf={({ service }) => service}
                  empty={null}
                  columns={[
                    {
                      title: "Tunnel",
                      cell: ({ service, lastError }) => (
                        <>
                          {service}
                          {lastError && <p className="muted small">{lastError}</p>}
                        </>
                      ),
                    },
                    {
                      title: "State",
                      cell: ({ healthy }) => <Status value={healthy ? "OPEN" : "CLOSED"} />,
                    },
                    {
                      title: "Port",
                      kind: "number",
                      isMinor: true,
                      cell: ({ remotePort }) => remotePort,
                    },
                    {
                      title: "Sent",
                      kind: "number",
                      cell: ({ bytesSent }) => formatBytes(bytesSent),
                    },
                    {
                      title: "Received",
                      kind: "number",
                      cell: ({ bytesReceived }) => formatBytes(bytesReceived),
                    },
                  ]}
                />
              )}
            </Section>
            <Section
              title="Keys"
              actions={
                viewerPermissions.canManage &&
                canReach && (
                  <Button icon={KeyRound} onClick={() => setDialog("rotate")}>
                    Rotate key
                  </Button>
                )
              }
            >
              {!key.verified && (
                <Notice tone="bad">
                  Roost’s stored key no longer has the fingerprint that it was made with.
                </Notice>
              )}
              <div className="card instance-halves">
                <div>
                  <p className="muted small">
                    Roost’s key ({key.algorithm}), made <Time value={key.createdAt} />{" "}
                    {key.isRotating && <Badge tone="busy">Rotating</Badge>}
                  </p>
                  <p className="mono">{key.fingerprint}</p>
                </div>
                <div>
                  <p className="muted small">The instance’s host key</p>
                  <p className="mono">{key.hostFingerprint}</p>
                </div>
              </div>
            </Section>
            <SshHistory instance={instance} />
            {dialog === "reconnect" && (
              <FormDialog
                title="Reconnect?"
                submitLabel="Reconnect now"
                onSubmit={reconnect}
                onClose={close}
              >
                <p>Open terminals close, and answers that are under way go on.</p>
              </FormDialog>
            )}
            {dialog === "rotate" && (
              <FormDialog
                title="Rotate the key?"
                submitLabel="Rotate"
                onSubmit={rotate}
                onClose={close}
              >
                <p>
                  Roost reconnects with a new key, and the old one stops working. Open terminals
                  close, and answers that are under way go on.
                </p>
              </FormDialog>
            )}
          </>
        );
      }}
    </WhenLoaded>
  );
}
