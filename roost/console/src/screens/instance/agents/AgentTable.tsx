import "./Agents.css";
import { MessageSquare } from "lucide-react";
import { Link } from "wouter";
import { graphql } from "../../../api/graphql";
import type { AgentRowFragment, AgentStatus } from "../../../generated/graphql";
import { Status, type Tone } from "../../../ui/Badge";
import { ButtonLink } from "../../../ui/Button";
import { Table } from "../../../ui/Table";
import type { TabProps } from "../shown";
import { takesPrompts } from "../status";

graphql(`fragment AgentRow on Agent { id name displayName description avatar model status }`);

const TONES: Partial<Record<AgentStatus, Tone>> = { IDLE: "good", USING_TOOL: "busy" };

export function AgentActivity({ status }: { status: AgentStatus }) {
  return <Status value={status} tone={TONES[status]} />;
}

/** An emoji or initials. A picture's address is never fetched. */
export function Avatar({ avatar, displayName }: AgentRowFragment) {
  const text = avatar && !/^https?:/i.test(avatar) ? avatar : [...displayName][0]?.toUpperCase();
  return (
    <span className="agent-avatar" aria-hidden>
      {text}
    </span>
  );
}

export function AgentTable({ instance, agents }: TabProps & { agents: AgentRowFragment[] }) {
  const canChat = instance.viewerPermissions.canChat && takesPrompts(instance.status);
  return (
    <Table
      label="Agents"
      rows={agents}
      empty={null}
      columns={[
        {
          title: "Agent",
          cell: (agent) => (
            <div className="agent-name">
              <Avatar {...agent} />
              <div className="grow">
                <Link className="title-link" href={`/fleet/${instance.name}/agents/${agent.name}`}>
                  {agent.displayName}
                </Link>
                {agent.description && <p className="muted small">{agent.description}</p>}
              </div>
            </div>
          ),
        },
        {
          title: "Model",
          isMinor: true,
          cell: ({ model }) => model ?? <span className="muted">The instance’s</span>,
        },
        { title: "Status", cell: ({ status }) => <AgentActivity status={status} /> },
        canChat && {
          title: "Actions",
          kind: "actions",
          cell: ({ name, displayName }) => (
            <ButtonLink
              variant="quiet"
              icon={MessageSquare}
              label={`Chat with ${displayName}`}
              href={`/chat?instance=${instance.id}&agent=${name}`}
            />
          ),
        },
      ]}
    />
  );
}
