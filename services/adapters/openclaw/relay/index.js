// Left to itself, OpenClaw would answer a channel's message with no persona, role or quota. So Roost
// takes each one, runs it as a turn, and sends the answer back through the channel.
import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 240_000; // after five minutes OpenClaw would give up on the message

async function relay({ url, secret }, message) {
  const deadline = Date.now() + PATIENCE_MS;
  while (Date.now() < deadline) {
    const taken = await fetch(new URL("/relay", url), {
      method: "POST",
      headers: { authorization: secret },
      body: JSON.stringify(message),
      signal: AbortSignal.timeout(30_000),
    }).then((response) => response.ok, () => false);
    if (taken) return true;
    await sleep(1000);
  }
  return false;
}

export default {
  id: "roost-relay",
  register(api) {
    // This must not throw, or the message would go on to the model.
    api.on("before_dispatch", async (event, context) => {
      if (!context.accountId?.startsWith("chan_")) return;
      const message = {
        account: context.accountId,
        sender: event.senderId ?? context.senderId,
        id: event.messageId ?? String(event.timestamp),
        text: event.content,
        isGroup: event.isGroup,
      };
      const taken = await relay(api.pluginConfig, message).catch(() => false);
      return { handled: true, text: taken ? undefined : "That did not arrive. Send it again later." };
    });
  },
};
