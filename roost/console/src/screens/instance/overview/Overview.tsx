import { Link } from "wouter";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import type { Isolation } from "../../../generated/graphql";
import { countOf, formatCompact, formatCost, formatNumber } from "../../../ui/format";
import { Facts, Figure, Section } from "../../../ui/Page";
import { WhenLoaded } from "../../../ui/States";
import { Time } from "../../../ui/Time";
import { AgentTable } from "../agents/AgentTable";
import { describeSleep } from "../dialogs";
import { EGRESS_MODES } from "../egress/policy";
import type { TabProps } from "../shown";
import { SshHealth } from "../ssh/SshHealth";
import { Warnings } from "./Warnings";

const OVERVIEW = graphql(`
  query InstanceOverview($instanceId: ID!) {
    instance(id: $instanceId) {
      id
      createdAt
      missingCredentials
      isolationAdvice
      resources { memoryLimit cpuLimit }
      egress { mode }
      config { revision }
      ssh { state health { healthy } }
      sessions(first: 1) { totalCount }
      usageThisMonth { costUsd totalTokens requests modelCalls unpricedCalls }
      agents { ...AgentRow }
    }
  }
`);
const ISOLATIONS: Record<Isolation, string> = {
  NONE: "None",
  SANDBOX: "Sandbox",
  POD: "Kubernetes pod",
};

export function Overview({ instance }: TabProps) {
  const { id: instanceId, name, isolation, viewerPermissions } = instance;
  const query = useLiveQuery(
    OVERVIEW,
    { instanceId },
    {
      instanceId,
      on: [
        "InstanceStatusChanged",
        "InstanceUpdated",
        "InstanceConfigChanged",
        "InstanceConfigRolledBack",
        "SshStateChanged",
        "AgentChanged",
        "AgentDeleted",
        "AgentStatusChanged",
        "SessionChanged",
        "SessionDeleted",
      ],
    },
  );
  const whose = viewerPermissions.canManage ? "This month" : "Yours, this month";
  return (
    <WhenLoaded query={query}>
      {({ instance: details }) => {
        if (!details) return null;
        const { usageThisMonth: usage, resources } = details;
        return (
          <>
            <Warnings
              instance={instance}
              missingCredentials={details.missingCredentials}
              isolationAdvice={details.isolationAdvice}
            />
            <div className="figures">
              <Figure
                label="Spend"
                value={formatCost(usage.costUsd)}
                note={
                  usage.unpricedCalls
                    ? `${whose}, without ${countOf(usage.unpricedCalls, "call")} of no known price`
                    : whose
                }
              />
              <Figure
                label="Tokens"
                value={formatCompact(usage.totalTokens)}
                note={`In ${countOf(usage.modelCalls, "model call")}`}
              />
              <Figure label="Prompts" value={formatNumber(usage.requests)} note={whose} />
              <Figure
                label="Chats"
                value={formatNumber(details.sessions.totalCount)}
                note={viewerPermissions.canManage ? "Of all its users" : "Yours"}
              />
            </div>
            <Section title="Details">
              <div className="card">
                <Facts
                  items={{
                    "Name in commands": <span className="mono">{name}</span>,
                    SSH: <SshHealth ssh={details.ssh} />,
                    [isolation === "POD" ? "Image" : "Version"]: instance.release,
                    Config: (
                      <Link href={`/fleet/${name}/config`}>Revision {details.config.revision}</Link>
                    ),
                    Created: <Time value={details.createdAt} />,
                    Isolation: ISOLATIONS[isolation],
                    "May connect to": EGRESS_MODES[details.egress.mode],
                    "Memory limit": resources.memoryLimit,
                    "CPU limit": isolation === "POD" && resources.cpuLimit,
                    "Goes to sleep": describeSleep(instance.sleepAfterSeconds),
                  }}
                />
              </div>
            </Section>
            <Section title="Agents">
              <AgentTable instance={instance} agents={details.agents} />
            </Section>
          </>
        );
      }}
    </WhenLoaded>
  );
}
