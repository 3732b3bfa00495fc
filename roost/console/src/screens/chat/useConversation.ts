import { useEffect, useState } from "react";
import { defer, EMPTY, switchMap } from "rxjs";
import { type ApiError, asApiError } from "../../api/errors";
import { graphql } from "../../api/graphql";
import type { Loaded } from "../../api/queries";
import { read } from "../../api/requests";
import { follow, restartOnStaleCursor, retryWhileTemporary } from "../../api/streams";
import type { MessagePageFragment } from "../../generated/graphql";
import "./ActionCard";
import { type Conversation, withEarlier, withEvent, withTurn } from "./conversation";

graphql(`
  fragment ChatTurn on Turn {
    id
    number
    status
    stopReason
    error
    errorCode
    clientMessageId
    model
    durationMs
    hasReasoning
    usage { totalTokens costUsd estimatedCalls unpricedCalls }
  }
`);

graphql(`
  fragment ChatMessage on Message {
    id
    role
    status
    isWithdrawn
    createdAt
    agent { id displayName }
    turn { ...ChatTurn }
    attachments { id name kind mimeType size url warnings }
    content {
      __typename
      ... on TextContent { text }
      ... on SystemContent { text }
      ... on ToolStatusContent { tool arguments state output }
      ... on DelegationContent { childRunId taskPreview state }
      ... on ArtifactContent { artifactId title }
      ... on ActionCardContent { ...Card }
    }
  }
`);

graphql(`
  fragment MessagePage on MessageConnection {
    nodes { ...ChatMessage }
    pageInfo { hasPreviousPage startCursor }
  }
`);

// Read in one query, the messages hold exactly what happened up to the cursor.
const OPEN_CHAT = graphql(`
  query OpenChat($id: ID!) {
    session(id: $id) {
      id
      eventCursor
      messages(last: 50) { ...MessagePage }
      turns(last: 1) { nodes { ...ChatTurn } }
    }
  }
`);

const EARLIER_MESSAGES = graphql(`
  query EarlierMessages($id: ID!, $before: String) {
    session(id: $id) { id messages(last: 50, before: $before) { ...MessagePage } }
  }
`);

const FOLLOW_CHAT = graphql(`
  subscription FollowChat($id: ID!, $after: String) {
    item: sessionEvents(sessionId: $id, after: $after) {
      __typename
      cursor
      ... on TextDelta { messageId offset text }
      ... on MessageCreated { message { ...ChatMessage } }
      ... on MessageUpdated { message { ...ChatMessage } }
      ... on FileAttached { message { ...ChatMessage } }
      ... on MessageDeleted { messageId }
      ... on TurnStarted { turn { ...ChatTurn } }
      ... on TurnEnded { turn { ...ChatTurn } }
    }
  }
`);

const NOTHING: Conversation = { messages: [], turns: new Map(), before: null };

function withPage(conversation: Conversation, { nodes, pageInfo }: MessagePageFragment) {
  return withEarlier(conversation, nodes, pageInfo.hasPreviousPage ? pageInfo.startCursor : null);
}

export type LiveConversation = Loaded<Conversation> & { loadEarlier: () => Promise<void> };

/** Reads a session's latest messages, and then follows its events from that very moment. */
export function useConversation(id: string): LiveConversation {
  const [data, setData] = useState<Conversation>();
  const [error, setError] = useState<ApiError>();
  const [attempt, setAttempt] = useState(0);

  // biome-ignore lint/correctness/useExhaustiveDependencies: a new attempt starts over
  useEffect(() => {
    const open = () =>
      read(OPEN_CHAT, { id }).catch((cause) => {
        setError(cause);
        throw cause;
      });
    const subscription = defer(open)
      .pipe(
        retryWhileTemporary(),
        switchMap(({ session }) => {
          setError(undefined);
          setData(
            session
              ? withTurn(withPage(NOTHING, session.messages), session.turns.nodes[0])
              : NOTHING,
          );
          return session ? follow(FOLLOW_CHAT, { id, after: session.eventCursor }) : EMPTY;
        }),
        restartOnStaleCursor(),
      )
      .subscribe({
        next: (event) => setData((current) => current && withEvent(current, event)),
        error: (cause) => setError(asApiError(cause)),
      });
    return () => subscription.unsubscribe();
  }, [id, attempt]);

  async function loadEarlier() {
    const { session } = await read(EARLIER_MESSAGES, { id, before: data?.before ?? null });
    if (session) setData((current) => current && withPage(current, session.messages));
  }

  return { data, error, retry: () => setAttempt(attempt + 1), loadEarlier };
}
