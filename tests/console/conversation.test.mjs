// A seeded property test of the console's conversation, against a model of the server.
import assert from "node:assert/strict";
import { test } from "node:test";
import { withEarlier, withEvent } from "../../roost/console/src/screens/chat/conversation.ts";

function seeded(seed) {
  return (below) => {
    seed = (seed * 48271) % 2147483647;
    return seed % below;
  };
}

/** Events, and the messages as they are stored after each number of them. */
function history(random) {
  const [events, states] = [[], [[]]];
  let messages = [];
  function happen(event, id, status, text) {
    const message = { id, status, content: { __typename: "TextContent", text } };
    messages = [...messages.filter((each) => each.id !== id), message];
    events.push({ ...event, messageId: id });
    states.push(messages);
  }
  for (const id of ["a", "b", "c"]) {
    let text = "";
    happen({ __typename: "MessageCreated" }, id, "PENDING", text);
    for (let count = random(8); count > 0; count--) {
      const delta = ["\n\n", " word", "😀", "é\n", " "][random(5)];
      const offset = text.length;
      text = (text + delta).trimStart();
      happen({ __typename: "TextDelta", offset, text: delta }, id, "PENDING", text);
    }
    happen({ __typename: "MessageUpdated" }, id, "DELIVERED", text.trimEnd());
  }
  return { events, states };
}

test("what is shown is what was stored, at the latest moment that was seen of each message", () => {
  for (let seed = 1; seed <= 2000; seed++) {
    const random = seeded(seed);
    const { events, states } = history(random);
    const opened = random(events.length);
    const seenAt = { a: opened, b: opened, c: opened };
    let shown = withEarlier({ messages: [], turns: new Map() }, states[opened], null);
    let now = opened;
    for (let position = opened + 1; position <= events.length; position++) {
      // An event's message is read when the event is sent, which may be any time later.
      now = Math.min(events.length, Math.max(now, position + random(4)));
      const event = events[position - 1];
      const stored = (at) => states[at].find(({ id }) => id === event.messageId);
      const isDelta = event.__typename === "TextDelta";
      shown = withEvent(shown, isDelta ? event : { ...event, message: stored(now) });
      seenAt[event.messageId] = Math.max(seenAt[event.messageId], isDelta ? position : now);
      const message = shown.messages.find(({ id }) => id === event.messageId);
      assert.deepEqual(message, stored(seenAt[event.messageId]), `seed ${seed}`);
    }
    assert.deepEqual(shown.messages, states.at(-1), `seed ${seed}`);
  }
});
