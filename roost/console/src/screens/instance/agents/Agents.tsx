import { Plus } from "lucide-react";
import { useState } from "react";
import { useRoute } from "wouter";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { Button } from "../../../ui/Button";
import { Section } from "../../../ui/Page";
import { WhenLoaded } from "../../../ui/States";
import type { TabProps } from "../shown";
import { AGENT_EVENTS, Agent } from "./Agent";
import { AgentDialog } from "./AgentDialog";
import { AgentTable } from "./AgentTable";

const AGENTS = graphql(`
  query AgentsOfInstance($instanceId: ID!) { instance(id: $instanceId) { id agents { ...AgentRow } } }
`);

export function Agents({ instance }: TabProps) {
  const [, route] = useRoute("/fleet/:name/agents/:agent");
  return route ? (
    <Agent key={route.agent} instance={instance} name={route.agent} />
  ) : (
    <AgentList instance={instance} />
  );
}

function AgentList({ instance }: TabProps) {
  const { id: instanceId, viewerPermissions } = instance;
  const query = useLiveQuery(AGENTS, { instanceId }, { instanceId, on: AGENT_EVENTS });
  const [isAdding, setIsAdding] = useState(false);
  return (
    <Section
      title="Agents"
      description="Each has its own character, memories and folder."
      actions={
        viewerPermissions.canManage && (
          <Button icon={Plus} onClick={() => setIsAdding(true)}>
            New agent
          </Button>
        )
      }
    >
      <WhenLoaded query={query}>
        {(data) => <AgentTable instance={instance} agents={data.instance?.agents ?? []} />}
      </WhenLoaded>
      {isAdding && <AgentDialog instance={instance} onClose={() => setIsAdding(false)} />}
    </Section>
  );
}
