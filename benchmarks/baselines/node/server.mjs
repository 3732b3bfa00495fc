// graphql-ws on ws, with the same event as plain.py: node server.mjs PORT
import { EventEmitter, on } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { buildSchema } from "graphql";
import { useServer } from "graphql-ws/use/ws";
import { WebSocketServer } from "ws";

const schema = buildSchema(`
  interface SessionEvent { cursor: String!, at: String!, turnId: ID! }
  type TextDelta implements SessionEvent { cursor: String!, at: String!, turnId: ID!, text: String! }
  type Query { unused: Int }
  type Subscription { turnEvents(turnId: ID!): SessionEvent! }
`);
const events = new EventEmitter().setMaxListeners(0);
Object.assign(schema.getSubscriptionType().getFields().turnEvents, {
  subscribe: () => on(events, "delta"),
  resolve: ([delta]) => delta,
});

const server = createServer(async (request, response) => {
  const { cursor, turn_id: turnId, text } = await json(request);
  events.emit("delta", { __typename: "TextDelta", cursor, at: new Date().toISOString(), turnId, text });
  response.end("{}");
});
useServer({ schema }, new WebSocketServer({ server, path: "/graphql" }));
server.listen(Number(process.argv[2]), "127.0.0.1");
