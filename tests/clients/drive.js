// Drives every client, and prints what each has seen. It asks on its output for an answer to go on.
import { CLIENTS, eventsUntil } from "./clients.js";
import { EVENTS, LOGIN, SEND, START, VIEWER } from "./operations.js";

const { url, username, password, instanceId, prompts } = JSON.parse(process.argv[2]);

for (const [name, connect] of Object.entries(CLIENTS)) {
  const { login } = await (await connect(url, {})).run(LOGIN, { input: { username, password } });
  const client = await connect(url, { authorization: `Bearer ${login.token}` });
  const seen = { name, username: (await client.run(VIEWER, {})).viewer.username };
  const sessionId = (await client.run(START, { input: { instanceId } })).createSession.id;
  if (client.watch) {
    const text = prompts.pop();
    const { id } = (await client.run(SEND, { input: { sessionId, text } })).sendMessage;
    const before = await eventsUntil(client, EVENTS, { id }, (event) => event.text);
    console.log(JSON.stringify({ release: text }));
    const after = await eventsUntil(client, EVENTS, { id, after: before.at(-1).cursor }, (event) => event.turn);
    seen.text = [...before, ...after].map((event) => event.text ?? "").join("");
    seen.content = after.at(-1).turn.content;
  }
  console.log(JSON.stringify(seen));
}
process.exit();
