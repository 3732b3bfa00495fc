import { CircleCheck } from "lucide-react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { OpenCardsQuery } from "../../generated/graphql";
import { countOf } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { Page, Section } from "../../ui/Page";
import { Empty, WhenLoaded } from "../../ui/States";
import { Pager } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { ActionCard } from "../chat/ActionCard";
import { titleOf } from "../chat/session";
import { InboxItem } from "./InboxItem";
import { Problems } from "./Problems";
import { useWaiting } from "./waiting";

const OPEN_CARDS = graphql(`
  query OpenCards($after: String) {
    openActionCards(after: $after) {
      nodes {
        id
        createdAt
        content { __typename ... on ActionCardContent { ...Card } }
        session {
          id
          title
          isHidden
          user { id username }
          instance { id displayName viewerPermissions { canAllowCommands canReleaseCredentials } }
        }
      }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);

export default function Inbox() {
  const waiting = useWaiting();
  const cards = usePagedQuery(OPEN_CARDS, {}, (data) => data.openActionCards, {
    on: ["ActionCardChanged", "SessionDeleted", "InstanceDeleted"],
  });
  const failure = waiting.failure?.error;
  return (
    <Page title="Inbox">
      <WhenLoaded query={cards}>
        {(nodes) => (
          <div className="inbox stack loose">
            {failure && (
              <Notice tone="warning">{`This list may be incomplete. ${failure.message}`}</Notice>
            )}
            {(nodes.length > 0 || cards.paging.previous) && (
              <Section title="Agents wait for your answer">
                {nodes.map((message) => (
                  <Card key={message.id} {...message} />
                ))}
                <Pager paging={cards.paging} />
              </Section>
            )}
            {waiting.problemCount > 0 && <Problems />}
            {waiting.unread.length > 0 && (
              <Section title="Unread">
                <ul className="inbox-items">
                  {waiting.unread.map((session) => (
                    <InboxItem
                      key={session.id}
                      title={titleOf(session)}
                      href={`/chat/${session.id}`}
                      action="Read"
                    >
                      {countOf(session.unreadCount, "new message")},{" "}
                      <Time value={session.updatedAt} />
                    </InboxItem>
                  ))}
                </ul>
              </Section>
            )}
            {!nodes.length && !waiting.problemCount && !waiting.unread.length && (
              <Empty icon={CircleCheck} title="Nothing waits for you">
                Approvals and questions appear here, also those of tasks. So does whatever has
                stopped working.
              </Empty>
            )}
          </div>
        )}
      </WhenLoaded>
    </Page>
  );
}

function Card({
  id,
  createdAt,
  content,
  session,
}: OpenCardsQuery["openActionCards"]["nodes"][number]) {
  const { viewer } = useSignedIn();
  if (content.__typename !== "ActionCardContent") return null;
  const { instance, user } = session;
  const origin = (
    <>
      {instance?.displayName} asked <Time value={createdAt} />, in{" "}
      {session.isHidden ? "the task" : "the chat"}{" "}
      <Link href={`/chat/${session.id}`}>{titleOf(session)}</Link>
      {user && user.id !== viewer.id && ` of ${user.username}`}
    </>
  );
  return (
    <ActionCard
      messageId={id}
      card={content}
      permissions={instance?.viewerPermissions}
      origin={origin}
    />
  );
}
