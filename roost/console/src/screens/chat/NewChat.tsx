import { ChevronLeft, Server } from "lucide-react";
import { type ReactNode, useRef } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { useSignedIn, useWorkspaceOf } from "../../app/viewer";
import type { NewChatQuery } from "../../generated/graphql";
import { ButtonLink } from "../../ui/Button";
import { FileDrop } from "../../ui/FileDrop";
import { InstancePicker } from "../../ui/InstancePicker";
import { useAddressState } from "../../ui/Search";
import { Empty, NotFound, WhenLoaded } from "../../ui/States";
import { Title } from "../../ui/Title";
import { Composer } from "./Composer";
import { InstanceNotice } from "./InstanceNotice";
import "./session";
import { type Attachments, useAttachments } from "./useAttachments";

const USUAL_INSTANCE = graphql(`
  query UsualInstance($workspaceId: ID!, $userId: ID!) {
    sessions(workspaceId: $workspaceId, userId: $userId, first: 1) { nodes { id instance { id } } }
    instances(workspaceId: $workspaceId, first: 1) { nodes { id } }
  }
`);
const NEW_CHAT = graphql(`
  query NewChat($id: ID!) { instance(id: $id) { ...ChatInstance agents { id name displayName } } }
`);
const CREATE_SESSION = graphql(`
  mutation CreateSession($instanceId: ID!) { session: createSession(input: { instanceId: $instanceId }) { id } }
`);
const RESOLVE_SESSION = graphql(`
  mutation ResolveSession($instanceId: ID!, $agentId: ID!) {
    session: resolveSession(input: { instanceId: $instanceId, agentId: $agentId }) { id }
  }
`);

const INSTANCE_EVENTS = ["InstanceStatusChanged", "InstanceUpdated", "InstanceDeleted"] as const;

/** Asks whom to talk to, and begins the session with the first prompt. */
export function NewChat() {
  const { viewer, workspace } = useSignedIn();
  const [named, setNamed] = useAddressState("instance");
  const usual = useLiveQuery(
    USUAL_INSTANCE,
    { workspaceId: workspace.id, userId: viewer.id },
    { on: INSTANCE_EVENTS },
  );
  const id =
    named || (usual.data?.sessions.nodes[0]?.instance ?? usual.data?.instances.nodes[0])?.id;
  const chosen = useLiveQuery(NEW_CHAT, id ? { id } : null, {
    on: [...INSTANCE_EVENTS, "AgentChanged", "AgentDeleted"],
  });
  const instance = id ? chosen.data?.instance : undefined;
  useWorkspaceOf(named ? instance?.workspace.id : undefined);
  const files = useAttachments();

  return (
    <FileDrop
      className="new-chat"
      hint="Drop files to attach them"
      onFiles={instance ? files.add : undefined}
    >
      <Title text="New chat" />
      <div className="chat-column stack">
        <div className="row">
          <span className="narrow-only">
            <ButtonLink href="/chat" variant="quiet" icon={ChevronLeft} label="All chats" />
          </span>
          <h1>New chat</h1>
        </div>
        {usual.data && !id ? (
          <NoInstances />
        ) : (
          <WhenLoaded<unknown> query={id ? chosen : usual}>
            {() =>
              instance ? (
                <Beginning instance={instance} files={files}>
                  <InstancePicker
                    label="Instance"
                    required
                    value={instance.id}
                    onChange={setNamed}
                  />
                </Beginning>
              ) : (
                <NotFound what="instance" />
              )
            }
          </WhenLoaded>
        )}
      </div>
    </FileDrop>
  );
}

function NoInstances() {
  const { canCreateInstances } = useSignedIn().workspace.viewerPermissions;
  const create = (
    <ButtonLink href="/start" variant="primary">
      Create an instance
    </ButtonLink>
  );
  return (
    <Empty
      icon={Server}
      title="There is no agent to talk to yet"
      action={canCreateInstances && create}
    >
      {!canCreateInstances && "Ask an owner of this workspace to give you access to an instance."}
    </Empty>
  );
}

type BeginningProps = {
  instance: NonNullable<NewChatQuery["instance"]>;
  files: Attachments;
  children: ReactNode;
};

function Beginning({ instance, files, children }: BeginningProps) {
  const [, navigate] = useLocation();
  const [agentName, setAgentName] = useAddressState("agent");
  const agent = instance.agents.find(({ name }) => name === agentName && name !== "main");
  const created = useRef(new Map<string, string>()); // so that a second try uses the same session

  async function sessionId() {
    const instanceId = instance.id;
    if (agent) return (await mutate(RESOLVE_SESSION, { instanceId, agentId: agent.id })).session.id;
    const id =
      created.current.get(instanceId) ??
      (await mutate(CREATE_SESSION, { instanceId }, { isFrequent: true })).session.id;
    created.current.set(instanceId, id);
    return id;
  }

  return (
    <>
      <div className="row">
        <span className="muted">With</span>
        {children}
        {instance.agents.length > 1 && (
          <select
            className="control"
            aria-label="Agent"
            value={agent?.name ?? "main"}
            onChange={({ target }) => setAgentName(target.value)}
          >
            {instance.agents.map(({ id, name, displayName }) => (
              <option key={id} value={name}>
                {displayName}
              </option>
            ))}
          </select>
        )}
      </div>
      <InstanceNotice instance={instance} />
      <Composer
        draftName="new"
        recipient={(agent ?? instance).displayName}
        files={files}
        sessionId={sessionId}
        onSent={(id) => navigate(`/chat/${id}`)}
      />
      {agent && (
        <p className="muted small">
          You have one chat at a time with {agent.displayName}. If one is open, this continues it.
        </p>
      )}
    </>
  );
}
