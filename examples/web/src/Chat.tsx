import { useMutation } from "@apollo/client/react";
import { useEffect, useState } from "react";
import { Failure } from "./Failure";
import { graphql } from "./gql";
import type { OpenMutation, ShownFragment } from "./gql/graphql";
import { Message } from "./Message";
import { useStream } from "./roost";

// Read together, the messages hold exactly what happened up to the cursor.
const OPEN = graphql(`
  mutation Open($instanceId: ID!) {
    resolveSession(input: { instanceId: $instanceId }) { id eventCursor messages(last: 50) { nodes { ...Shown } } }
  }
`);
const EVENTS = graphql(`
  subscription Events($id: ID!, $after: String) {
    item: sessionEvents(sessionId: $id, after: $after) {
      __typename
      cursor
      ... on TextDelta { messageId offset text }
      ... on MessageCreated { message { ...Shown } }
      ... on MessageUpdated { message { ...Shown } }
      ... on TurnEnded { turnId turnStatus error }
    }
  }
`);
const SEND = graphql(`mutation Send($input: SendMessageInput!) { sendMessage(input: $input) { id } }`);
const CANCEL = graphql(`mutation Cancel($id: ID!) { cancelTurn(id: $id) { id } }`);

export function Chat({ instanceId, name }: { instanceId: string; name: string }) {
  const [open, { data, error }] = useMutation(OPEN, { fetchPolicy: "no-cache", errorPolicy: "all" });
  useEffect(() => void open({ variables: { instanceId } }), [open, instanceId]);
  return (
    <section className="card chat">
      <h2>{name}</h2>
      {data && <Session {...data.resolveSession} />}
      <Failure of="The chat did not open" error={error} />
    </section>
  );
}

function Session({ id, eventCursor, messages: first }: OpenMutation["resolveSession"]) {
  const [messages, setMessages] = useState(first.nodes);
  const [send, sent] = useMutation(SEND, { errorPolicy: "all" });
  const [cancel, cancelled] = useMutation(CANCEL, { errorPolicy: "all" });
  const change = (changed: (message: ShownFragment) => ShownFragment) => setMessages((all) => all.map(changed));

  const failure = useStream(EVENTS, { id, after: eventCursor }, (event) => {
    if (event.__typename === "TextDelta") {
      // An event's message may already hold the deltas that follow it, so add only what is new.
      const text = event.offset === 0 ? event.text.trimStart() : event.text;
      const isOpen = (each: ShownFragment) => each.id === event.messageId && each.status === "PENDING";
      change((each) => (isOpen(each) ? { ...each, text: each.text + text.slice(each.text.length - event.offset) } : each));
    } else if (event.__typename === "TurnEnded") {
      const ending = { status: event.turnStatus, error: event.error };
      change((each) => (each.turn?.id === event.turnId ? { ...each, turn: { ...each.turn, ...ending } } : each));
    } else if ("message" in event && event.message) {
      const { message } = event;
      if (event.__typename === "MessageCreated") setMessages((all) => [...all, message]);
      else change((each) => (each.id === message.id ? message : each));
    }
  });

  const running = messages.find(({ turn }) => turn && ["QUEUED", "RUNNING"].includes(turn.status))?.turn;
  async function submit(form: FormData) {
    await send({ variables: { input: { sessionId: id, text: String(form.get("text")), whenBusy: "QUEUE" } } });
  }
  return (
    <>
      <div className="scroll">
        <div>{messages.map((message) => <Message key={message.id} {...message} />)}</div>
      </div>
      <Failure of="The chat no longer updates" error={failure} />
      <Failure of="That did not work" error={sent.error ?? cancelled.error} />
      <form action={submit}>
        <input name="text" aria-label="Message" placeholder="Message" autoComplete="off" required />
        {running && <button type="button" onClick={() => cancel({ variables: { id: running.id } })}>Stop</button>}
        <button type="submit">Send</button>
      </form>
    </>
  );
}
