import { ChevronLeft, Server } from "lucide-react";
import { type ReactNode, useRef, useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { useSignedIn, useWorkspaceOf } from "../../app/viewer";
import type { NewChatQuery } from "../../generated/graphql";
import { ButtonLink } from "../../ui/Button";
import { FileDrop } from "../../ui/FileDrop";
import { SearchBox, useAddressState } from "../../ui/Search";
import { Empty, NotFound, WhenLoaded } from "../../ui/States";
import { Title } from "../../ui/Title";
import { Composer } from "./Composer";
import { InstanceNotice } from "./InstanceNotice";
import "./session";
import { type Attachments, useAttachments } from "./useAttachments";

const CHAT_CHOICES = graphql(`
  query ChatChoices($workspaceId: ID!, $userId: ID!, $search: String) {
    sessions(workspaceId: $workspaceId, userId: $userId, first: 1) { nodes { id instance { id name } } }
    all: instances(workspaceId: $workspaceId, first: 1) { totalCount }
    instances(workspaceId: $workspaceId, search: $search, orderBy: NAME_ASC) { nodes { id name displayName } }
  }
`);
const NEW_CHAT = graphql(`
  query NewChat($name: ID!) { instance(id: $name) { ...ChatInstance agents { id name displayName } } }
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
  const [search, setSearch] = useState("");
  const choices = useLiveQuery(
    CHAT_CHOICES,
    { workspaceId: workspace.id, userId: viewer.id, search: search.trim() || null },
    { on: INSTANCE_EVENTS },
  );
  const offered = choices.data?.instances.nodes ?? [];
  const wanted = named || choices.data?.sessions.nodes[0]?.instance?.name;
  const isFiltered = search && offered.length && !offered.some(({ name }) => name === wanted);
  const name = (!isFiltered && wanted) || offered[0]?.name;
  const chosen = useLiveQuery(NEW_CHAT, name ? { name } : null, {
    on: [...INSTANCE_EVENTS, "AgentChanged", "AgentDeleted"],
  });
  const instance = chosen.data?.instance;
  useWorkspaceOf(named ? instance?.workspace.id : undefined);
  const files = useAttachments();
  const total = choices.data?.all.totalCount;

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
        {total === 0 && !instance ? (
          <NoInstances />
        ) : (
          <WhenLoaded<unknown> query={name ? chosen : choices}>
            {() =>
              instance ? (
                <Beginning instance={instance} files={files}>
                  <select
                    className="control"
                    aria-label="Instance"
                    value={instance.name}
                    onChange={({ target }) => setNamed(target.value)}
                  >
                    {[
                      ...(offered.some(({ id }) => id === instance.id) ? [] : [instance]),
                      ...offered,
                    ].map((each) => (
                      <option key={each.id} value={each.name}>
                        {each.displayName}
                      </option>
                    ))}
                  </select>
                  {(search || (total ?? 0) > offered.length) && (
                    <SearchBox label="Find an instance" value={search} onChange={setSearch} />
                  )}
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
