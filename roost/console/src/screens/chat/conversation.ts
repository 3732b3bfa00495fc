import type {
  ChatMessageFragment,
  ChatTurnFragment,
  FollowChatSubscription,
} from "../../generated/graphql";

/** The part of a session that is loaded. `before` leads to earlier messages, if there are any. */
export type Conversation = {
  messages: readonly ChatMessageFragment[];
  turns: ReadonlyMap<string, ChatTurnFragment>;
  before: string | null;
};

export type ChatEvent = FollowChatSubscription["item"];

/** A turn with its messages, or a notice that belongs to no turn. */
export type Exchange = {
  id: string;
  turn: ChatTurnFragment | undefined;
  messages: ChatMessageFragment[];
};

export const isOpen = ({ status }: ChatTurnFragment) => status === "QUEUED" || status === "RUNNING";

/** Puts a page of earlier messages in front. What is known already is at least as new. */
export function withEarlier(
  conversation: Conversation,
  page: readonly ChatMessageFragment[],
  before: string | null,
): Conversation {
  const known = new Set(conversation.messages.map(({ id }) => id));
  const turns = page.flatMap(({ turn }) => (turn ? [[turn.id, turn] as const] : []));
  return {
    messages: [...page.filter(({ id }) => !known.has(id)), ...conversation.messages],
    turns: new Map([...turns, ...conversation.turns]),
    before,
  };
}

export function withEvent(conversation: Conversation, event: ChatEvent): Conversation {
  const { messages } = conversation;
  switch (event.__typename) {
    case "TextDelta":
      return {
        ...conversation,
        messages: messages.map((each) =>
          each.id === event.messageId ? extended(each, event) : each,
        ),
      };
    case "MessageCreated":
    case "MessageUpdated":
    case "FileAttached": {
      const { message } = event;
      if (!message) return conversation; // it has been deleted since
      const isKnown = messages.some(({ id }) => id === message.id);
      if (!isKnown && event.__typename !== "MessageCreated") return conversation; // an earlier one
      const changed = isKnown
        ? messages.map((each) => (each.id === message.id ? message : each))
        : [...messages, message];
      return withTurn({ ...conversation, messages: changed }, message.turn);
    }
    case "MessageDeleted":
      return { ...conversation, messages: messages.filter(({ id }) => id !== event.messageId) };
    case "TurnStarted":
    case "TurnEnded":
      return withTurn(conversation, event.turn);
    default:
      return conversation;
  }
}

export function withTurn(
  conversation: Conversation,
  turn: ChatTurnFragment | null | undefined,
): Conversation {
  if (!turn) return conversation;
  return { ...conversation, turns: new Map(conversation.turns).set(turn.id, turn) };
}

/** Adds what is new in a delta. An event's message is read when it is sent, so it may be ahead. */
function extended(
  message: ChatMessageFragment,
  delta: { offset: number; text: string },
): ChatMessageFragment {
  const { content } = message;
  if (content.__typename !== "TextContent" || message.status !== "PENDING") return message;
  const overlap = content.text.length - delta.offset;
  if (overlap < 0) return message; // the message's last update brings the whole text
  const added = (delta.offset === 0 ? delta.text.trimStart() : delta.text).slice(overlap);
  return { ...message, content: { ...content, text: content.text + added } };
}

/** Groups the messages by turn, since a queued prompt is stored amid the answer before it. */
export function exchangesOf({ messages, turns }: Conversation): Exchange[] {
  const exchanges = new Map<string, Exchange>();
  for (const message of messages) {
    const id = message.turn?.id ?? message.id;
    const exchange = exchanges.get(id) ?? { id, turn: turns.get(id), messages: [] };
    exchange.messages.push(message);
    exchanges.set(id, exchange);
  }
  const latest = Math.max(0, ...[...exchanges.values()].map(({ turn }) => turn?.number ?? 0));
  for (const turn of turns.values()) {
    // A turn that the agent begins has no message at first, and none at all if it fails.
    const isShown = isOpen(turn) || (turn.error && turn.number > latest);
    if (isShown && !exchanges.has(turn.id))
      exchanges.set(turn.id, { id: turn.id, turn, messages: [] });
  }
  return [...exchanges.values()];
}
