import { ArrowDown, ChevronLeft } from "lucide-react";
import { useEffect } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn, useWorkspaceOf } from "../../app/viewer";
import { Badge, InstanceStatus } from "../../ui/Badge";
import { Button, ButtonLink } from "../../ui/Button";
import { FileDrop } from "../../ui/FileDrop";
import { labelOf } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { NotFound, WhenLoaded } from "../../ui/States";
import { Title } from "../../ui/Title";
import { useStickToBottom } from "../../ui/useStickToBottom";
import { Composer } from "./Composer";
import { isOpen } from "./conversation";
import { InstanceNotice } from "./InstanceNotice";
import { SessionMenu } from "./SessionMenu";
import { type ChatSession, SessionContext, titleOf, useSession, useSessionQuery } from "./session";
import { Turns } from "./Transcript";
import { cancelTurn } from "./TurnView";
import { useAttachments } from "./useAttachments";
import { type LiveConversation, useConversation } from "./useConversation";
import { useLinkedMessage } from "./useLinkedMessage";

const MARK_READ = graphql(`
  mutation MarkRead($id: ID!, $messageId: ID) { markSessionRead(id: $id, messageId: $messageId) { id } }
`);

export function SessionView({ id }: { id: string }) {
  const query = useSessionQuery(id);
  const conversation = useConversation(id);
  useWorkspaceOf(query.data?.session?.instance?.workspace.id);
  return (
    <WhenLoaded query={query}>
      {({ session }) =>
        session ? (
          <SessionContext value={session}>
            <Header />
            <Body conversation={conversation} />
          </SessionContext>
        ) : (
          <>
            <h1 className="visually-hidden">Chat</h1>
            <NotFound what="chat" />
          </>
        )
      }
    </WhenLoaded>
  );
}

/** Whom a session is with. An instance's `main` agent goes by the instance's name. */
function recipientOf({ members, instance }: ChatSession): string {
  const names = members.map(({ name, displayName }) =>
    name === "main" && instance ? instance.displayName : displayName,
  );
  return names.join(", ") || "A deleted agent";
}

function Header() {
  const session = useSession();
  const { viewer } = useSignedIn();
  const { instance, user } = session;
  return (
    <div className="chat-header">
      <Title text={titleOf(session)} />
      <span className="narrow-only">
        <ButtonLink href="/chat" variant="quiet" icon={ChevronLeft} label="All chats" />
      </span>
      <div className="grow">
        <h1 className="truncate">{titleOf(session)}</h1>
        <p className="row muted small">
          {instance ? (
            <Link className="truncate" href={`/fleet/${instance.name}`}>
              {recipientOf(session)}
            </Link>
          ) : (
            "A deleted instance"
          )}
          {instance && <InstanceStatus value={instance.status} />}
          {user && user.id !== viewer.id && <Badge>{user.username}</Badge>}
          {session.status !== "ACTIVE" && <Badge>{labelOf(session.status)}</Badge>}
        </p>
      </div>
      {!session.isHidden && <SessionMenu />}
    </div>
  );
}

function Body({ conversation }: { conversation: LiveConversation }) {
  const session = useSession();
  const { id, instance } = session;
  const files = useAttachments();
  const scroll = useStickToBottom<HTMLElement>();
  useReadMark(session);
  useLinkedMessage(conversation, scroll.letGo);

  const turns = [...(conversation.data?.turns.values() ?? [])];
  const current = turns.filter(isOpen).sort((a, b) => a.number - b.number)[0];
  const canWrite = instance && session.status === "ACTIVE" && !session.isHidden;
  return (
    <FileDrop
      className="chat-body"
      hint="Drop files to attach them"
      onFiles={canWrite ? files.add : undefined}
    >
      <section
        ref={scroll.ref}
        className="chat-scroller"
        aria-label="Conversation"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it
        tabIndex={0}
        onClickCapture={({ target }) =>
          (target as Element).closest("summary, .turns-earlier, .prompt") && scroll.letGo()
        }
      >
        <div className="chat-column">
          <Turns conversation={conversation} />
        </div>
      </section>
      <div className="chat-column chat-footer stack tight">
        {!scroll.isAtEnd && (
          <span className="chat-to-end">
            <Button icon={ArrowDown} label="Go to the latest message" onClick={scroll.goToEnd} />
          </span>
        )}
        {canWrite ? (
          <>
            <InstanceNotice instance={instance} />
            <Composer
              draftName={id}
              recipient={recipientOf(session)}
              files={files}
              sessionId={async () => id}
              isStored={(key) => turns.some((turn) => turn.clientMessageId === key)}
              onSent={scroll.goToEnd}
              onStop={current && (() => cancelTurn(current.id))}
            />
          </>
        ) : (
          <Notice>
            {session.isHidden ? "This is the conversation of a task." : "This chat is closed."}
          </Notice>
        )}
      </div>
    </FileDrop>
  );
}

/** Marks the session as read while it is on a screen that someone can see. */
function useReadMark({ id, unreadCount, lastMessage }: ChatSession) {
  const messageId = unreadCount ? lastMessage?.id : undefined;
  useEffect(() => {
    if (!messageId) return;
    function mark() {
      // After a failure the count stays, which is all that the user needs to know.
      if (!document.hidden)
        mutate(MARK_READ, { id, messageId }, { isFrequent: true }).catch(() => {});
    }
    mark();
    document.addEventListener("visibilitychange", mark);
    return () => document.removeEventListener("visibilitychange", mark);
  }, [id, messageId]);
}
