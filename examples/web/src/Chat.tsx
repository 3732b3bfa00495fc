import { useMutation } from "@apollo/client/react";
import { useEffect, useState } from "react";
import { graphql } from "./gql";
import { useStream } from "./roost";

const OPEN = graphql(`
  mutation Open($instanceId: ID!) {
    resolveSession(input: { instanceId: $instanceId }) {
      id
      turns(last: 20) { nodes { id prompt status content error } }
    }
  }
`);
const SEND = graphql(`
  mutation Send($input: SendMessageInput!) {
    sendMessage(input: $input) { id prompt status content error }
  }
`);
const EVENTS = graphql(`
  subscription Events($id: ID!, $after: String) {
    item: turnEvents(turnId: $id, after: $after) {
      __typename
      cursor
      ... on TextDelta { text messageId }
      ... on TextWithdrawn { messageId }
      ... on TurnEnded { turnStatus error }
    }
  }
`);

type Turn = { id: string; prompt: string; status: string; content: string; error?: string | null };

export function Chat({ instanceId, name }: { instanceId: string; name: string }) {
  const [open, { data }] = useMutation(OPEN, { variables: { instanceId } });
  const [send, { error }] = useMutation(SEND, { errorPolicy: "all" });
  const [turns, setTurns] = useState<Turn[]>([]);
  useEffect(() => void open().then(({ data }) => setTurns(data?.resolveSession.turns.nodes ?? [])), []);

  async function submit(form: FormData) {
    const sessionId = data!.resolveSession.id;
    const sent = await send({ variables: { input: { sessionId, text: String(form.get("text")), whenBusy: "QUEUE" } } });
    if (sent.data) setTurns((old) => [...old, sent.data!.sendMessage]);
  }
  const replace = (ended: Turn) => setTurns((old) => old.map((turn) => (turn.id === ended.id ? ended : turn)));
  return (
    <section className="card chat">
      <h2>{name}</h2>
      <div className="scroll">
        <div>
          {turns.map((turn) => (
            <article key={turn.id}>
              <p className="prompt">{turn.prompt}</p>
              {["QUEUED", "RUNNING"].includes(turn.status) ? (
                <LiveAnswer turn={turn} onEnd={replace} />
              ) : (
                <p className="answer">{turn.content}<span className="FAILED">{turn.error}</span></p>
              )}
            </article>
          ))}
        </div>
      </div>
      {error && <p className="FAILED">{error.message}</p>}
      <form action={submit}>
        <input name="text" aria-label="Message" placeholder="Message" autoComplete="off" disabled={!data} required />
        <button>Send</button>
      </form>
    </section>
  );
}

/** A turn's events are replayed from its start, so this also picks up one that began elsewhere. */
function LiveAnswer({ turn, onEnd }: { turn: Turn; onEnd: (ended: Turn) => void }) {
  const [deltas, setDeltas] = useState<{ text: string; messageId: string }[]>([]);
  const [end, setEnd] = useState<Partial<Turn>>();
  useStream(EVENTS, { id: turn.id }, (event) => {
    if (event.__typename === "TextDelta") setDeltas((old) => [...old, event]);
    if (event.__typename === "TextWithdrawn") setDeltas((old) => old.filter((delta) => delta.messageId !== event.messageId));
    if (event.__typename === "TurnEnded") setEnd({ status: event.turnStatus, error: event.error });
  });
  const content = deltas.map((delta) => delta.text).join("").trimStart();
  useEffect(() => void (end && onEnd({ ...turn, content, ...end })), [end]);
  return <p className="answer live">{content}</p>;
}
