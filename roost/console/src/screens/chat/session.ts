import { createContext, use } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import type { ChatSessionQuery } from "../../generated/graphql";

graphql(`
  fragment ChatInstance on Instance {
    id
    name
    displayName
    status
    statusReason
    workspace { id }
    viewerPermissions { canChat canManage canAllowCommands canReleaseCredentials }
  }
`);

const CHAT_SESSION = graphql(`
  query ChatSession($id: ID!) {
    session(id: $id) {
      id
      title
      status
      isGroup
      isHidden
      unreadCount
      lastMessage { id }
      user { id username }
      members { id name displayName }
      instance { ...ChatInstance }
    }
  }
`);

export type ChatSession = NonNullable<ChatSessionQuery["session"]>;

/** What a session is, apart from its messages. */
export function useSessionQuery(id: string) {
  return useLiveQuery(
    CHAT_SESSION,
    { id },
    {
      on: [
        "SessionChanged",
        "SessionDeleted",
        "InstanceStatusChanged",
        "InstanceUpdated",
        "InstanceDeleted",
        "AgentChanged",
      ],
    },
  );
}

export const SessionContext = createContext<ChatSession | null>(null);

export const useSession = () => use(SessionContext) as ChatSession;

export const titleOf = ({ title }: { title: string | null }) => title ?? "Untitled";
