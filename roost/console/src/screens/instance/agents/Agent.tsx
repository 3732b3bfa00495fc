import { Pencil, Trash2 } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { Facts } from "../../../ui/Page";
import { NotFound, WhenLoaded } from "../../../ui/States";
import type { TabProps } from "../shown";
import { AgentDialog, LENGTHS, TOOL_SETS } from "./AgentDialog";
import { AgentActivity, Avatar } from "./AgentTable";
import { Memories } from "./Memories";

const AGENT = graphql(`
  query AgentOfInstance($instanceId: ID!, $name: ID!) {
    agent(id: $name, instanceId: $instanceId) { ...AgentRow ...AgentSettings allowedRoles }
  }
`);
const DELETE = graphql(`mutation DeleteAgent($id: ID!) { deleteAgent(id: $id) }`);

export const AGENT_EVENTS = [
  "AgentChanged",
  "AgentDeleted",
  "AgentStatusChanged",
  "InstanceStatusChanged",
] as const;

export function Agent({ instance, name }: TabProps & { name: string }) {
  const {
    id: instanceId,
    viewerPermissions: { canManage },
  } = instance;
  const query = useLiveQuery(AGENT, { instanceId, name }, { instanceId, on: AGENT_EVENTS });
  const [dialog, setDialog] = useState<"edit" | "delete">();
  const [, navigate] = useLocation();
  const close = () => setDialog(undefined);
  async function remove(id: string) {
    await mutate(DELETE, { id });
    navigate(`/fleet/${instance.name}/agents`);
  }
  return (
    <WhenLoaded query={query}>
      {({ agent }) =>
        !agent ? (
          <NotFound what="agent" />
        ) : (
          <>
            <section className="section">
              <div className="page-heading">
                <div className="grow agent-name">
                  <Avatar {...agent} />
                  <div className="grow">
                    <h2>{agent.displayName}</h2>
                    {agent.description && <p className="muted">{agent.description}</p>}
                  </div>
                </div>
                {canManage && (
                  <div className="row">
                    <Button icon={Pencil} onClick={() => setDialog("edit")}>
                      Edit
                    </Button>
                    {agent.name !== "main" && (
                      <Button icon={Trash2} onClick={() => setDialog("delete")}>
                        Delete
                      </Button>
                    )}
                  </div>
                )}
              </div>
              <div className="card stack">
                <Facts
                  items={{
                    Status: <AgentActivity status={agent.status} />,
                    Model: agent.model ?? "The instance’s",
                    Answers: LENGTHS[agent.responseLength],
                    Tools: TOOL_SETS[agent.toolSet],
                    Roles: agent.allowedRoles?.join(", ") ?? "Any",
                  }}
                />
                {Object.entries({ Character: agent.soul, Background: agent.backstory }).map(
                  ([title, text]) =>
                    text && (
                      <div key={title}>
                        <p className="muted small">{title}</p>
                        <p className="keep-lines">{text}</p>
                      </div>
                    ),
                )}
              </div>
            </section>
            <Memories instance={instance} agentId={agent.id} />
            {dialog === "edit" && <AgentDialog instance={instance} agent={agent} onClose={close} />}
            {dialog === "delete" && (
              <FormDialog
                title={`Delete ${agent.displayName}?`}
                submitLabel="Delete agent"
                isDestructive
                onSubmit={() => remove(agent.id)}
                onClose={close}
              >
                <p>
                  Its memories and its folder are deleted, its chats are closed, and its schedules
                  and webhooks are turned off.
                </p>
              </FormDialog>
            )}
          </>
        )
      }
    </WhenLoaded>
  );
}
