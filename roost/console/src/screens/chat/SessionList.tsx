import "./SessionList.css";
import { MessageSquare, SquarePen } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { FoundMessagesQuery } from "../../generated/graphql";
import { Count } from "../../ui/Badge";
import { ButtonLink } from "../../ui/Button";
import { SearchBox } from "../../ui/Search";
import { Empty, WhenLoaded } from "../../ui/States";
import { Pager } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { titleOf } from "./session";

const SESSIONS = graphql(`
  query Sessions($workspaceId: ID!, $userId: ID, $status: [SessionStatus!], $search: String, $after: String) {
    sessions(workspaceId: $workspaceId, userId: $userId, status: $status, search: $search, after: $after) {
      nodes {
        id
        title
        unreadCount
        updatedAt
        instance { id displayName }
        lastMessage { id snippet(length: 80) { text } }
      }
      pageInfo { hasNextPage endCursor }
    }
  }
`);

const FOUND_MESSAGES = graphql(`
  query FoundMessages($query: String!, $after: String) {
    searchMessages(query: $query, after: $after) {
      nodes {
        id
        createdAt
        session { id title }
        snippet(query: $query, length: 80) { text matches { offset length } }
      }
      pageInfo { hasNextPage endCursor }
    }
  }
`);

const MARKDOWN_SIGNS = /\*\*|`|^#+ /gm;

type Scope = "own" | "all" | "archived";

export function SessionList({ openId }: { openId: string | undefined }) {
  const { viewer, workspace } = useSignedIn();
  const [typed, setTyped] = useState("");
  const [scope, setScope] = useState<Scope>("own");
  const search = typed.trim();
  const sessions = usePagedQuery(
    SESSIONS,
    {
      workspaceId: workspace.id,
      userId: scope === "all" ? null : viewer.id,
      status: scope === "archived" ? ["ARCHIVED"] : null,
      search: search || null,
    },
    (data) => data.sessions,
    { on: ["SessionChanged", "SessionDeleted"] },
  );
  return (
    <section className="session-list" aria-label="Chats">
      <div className="session-list-tools">
        <select
          aria-label="Which chats"
          value={scope}
          onChange={({ target }) => setScope(target.value as Scope)}
        >
          <option value="own">Your chats</option>
          {workspace.viewerPermissions.canManage && <option value="all">Everyone's chats</option>}
          <option value="archived">Archived chats</option>
        </select>
        <ButtonLink href="/chat/new" variant="quiet" icon={SquarePen} label="New chat" />
        <SearchBox label="Search" value={typed} onChange={setTyped} />
      </div>
      <div className="session-list-items">
        <WhenLoaded query={sessions}>
          {(nodes) => (
            <>
              {!nodes.length && !search && <Empty icon={MessageSquare} title="No chats yet" />}
              {nodes.map((session) => (
                <Item
                  key={session.id}
                  session={session}
                  at={session.updatedAt}
                  isCurrent={session.id === openId}
                  unread={session.id === openId ? 0 : session.unreadCount}
                >
                  {[
                    session.instance?.displayName,
                    session.lastMessage?.snippet.text.replace(MARKDOWN_SIGNS, ""),
                  ]
                    .filter(Boolean)
                    .join(" · ")}
                </Item>
              ))}
            </>
          )}
        </WhenLoaded>
        <Pager paging={sessions.paging} />
        {search && <FoundMessages search={search} />}
      </div>
    </section>
  );
}

function FoundMessages({ search }: { search: string }) {
  // The word that is being typed counts as a prefix.
  const query = /^[^"]*\p{L}{3}$/u.test(search) ? `${search}*` : search;
  const found = usePagedQuery(FOUND_MESSAGES, { query }, (data) => data.searchMessages, {
    on: ["SessionDeleted"],
  });
  return (
    <>
      <p className="session-list-group">In messages</p>
      <WhenLoaded query={found}>
        {(messages) =>
          messages.length ? (
            messages.map(({ id, session, createdAt, snippet }) => (
              <Item key={id} session={session} at={createdAt} messageId={id}>
                <Marked {...snippet} />
              </Item>
            ))
          ) : (
            <Empty title="No message has these words" />
          )
        }
      </WhenLoaded>
      <Pager paging={found.paging} />
    </>
  );
}

function Marked({
  text,
  matches,
}: FoundMessagesQuery["searchMessages"]["nodes"][number]["snippet"]) {
  const parts: ReactNode[] = [];
  let end = 0;
  for (const { offset, length } of matches) {
    parts.push(
      text.slice(end, offset),
      <mark key={offset}>{text.slice(offset, offset + length)}</mark>,
    );
    end = offset + length;
  }
  return [...parts, text.slice(end)];
}

type ItemProps = {
  session: { id: string; title: string | null };
  at: string;
  unread?: number;
  isCurrent?: boolean;
  /** The message that a search has found. */
  messageId?: string;
  children: ReactNode;
};

function Item({ session, at, unread = 0, isCurrent, messageId, children }: ItemProps) {
  return (
    <Link
      className="session-item"
      href={`/chat/${session.id}${messageId ? `?message=${messageId}` : ""}`}
      aria-current={isCurrent ? "page" : undefined}
    >
      <span className="session-item-title truncate">{titleOf(session)}</span>
      <Time value={at} />
      <span className={messageId ? "session-item-text" : "session-item-text truncate"}>
        {children}
      </span>
      <Count value={unread} of="unread" />
    </Link>
  );
}
