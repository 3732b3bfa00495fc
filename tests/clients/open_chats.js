// Opens a chat by the manual's code for each line of input, and prints what they show in the end.
import assert from "node:assert";
import { createInterface } from "node:readline";
import { socketClient } from "./clients.js";
import { followChat } from "./chat.js";

const { url, token, session, operations } = JSON.parse(process.argv[2]);
const sockets = [];
const client = socketClient(url, { authorization: `Bearer ${token}` }, {
  on: { connected: (socket) => sockets.push(socket) },
  retryWait: async () => {},
});
const chats = [];
for await (const line of createInterface(process.stdin)) {
  if (line === "cut") sockets.at(-1).close(4000);
  const opened = Promise.withResolvers();
  const ended = Promise.withResolvers();
  const shown = new Map();
  followChat(client, operations, session, (messages) => {
    for (const { id, text } of messages.values()) {
      assert(text.startsWith(shown.get(id) ?? ""), "the text has not only grown");
      shown.set(id, text);
    }
    opened.resolve();
    const last = [...messages.values()].at(-1);
    if (last.text.endsWith("End.") && last.status === "DELIVERED") ended.resolve([...shown.values()]);
  }).catch((error) => {
    console.error(error);
    process.exit(1);
  });
  chats.push(ended.promise);
  await opened.promise;
  console.log("opened");
}
console.log(JSON.stringify(await Promise.all(chats)));
process.exit();
