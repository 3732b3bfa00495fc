// Left to itself, OpenClaw would answer a channel's message with no persona, role or quota. So Roost
// takes each one, runs it as a turn, and sends the answer back through the channel.
import { openAsBlob } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const PATIENCE_MS = 240_000; // after five minutes OpenClaw would give up on the message
const ATTEMPT_MS = 30_000; // for a message without files
const MEDIA_REMEMBERED = 1000;
// What OpenClaw gives as the text of a file that has no caption.
const ENVELOPE = /^\[(Telegram|Discord|Signal) .*\] .*:\s*($|\n)/;

// Only the hook `message_received` is told of files, and it comes first.
const mediaByMessage = new Map();

const senderOf = (event, context) => event.senderId ?? context.senderId;
const idOf = (event) => event.messageId ?? String(event.timestamp);
const keyOf = (event, context) => `${context.accountId} ${senderOf(event, context)} ${idOf(event)}`;

async function open({ path }) {
  try {
    // OpenClaw puts an id of its own after the name.
    const name = basename(path).replace(/---[0-9a-f-]{36}/, "");
    return { name, content: await openAsBlob(path) };
  } catch {
    return null;
  }
}

async function relay({ url, secret }, message, media) {
  const files = (await Promise.all(media.map(open))).filter(Boolean);
  const head = {
    ...message,
    files: files.map(({ name, content }) => ({ name, size: content.size })),
    lostFiles: media.length - files.length,
  };
  const body = new Blob([JSON.stringify(head), "\n", ...files.map(({ content }) => content)]);
  const deadline = Date.now() + PATIENCE_MS;
  while (Date.now() < deadline) {
    const taken = await fetch(new URL("/relay", url), {
      method: "POST",
      headers: { authorization: secret },
      body,
      signal: AbortSignal.timeout(files.length ? Math.max(deadline - Date.now(), 1) : ATTEMPT_MS),
    }).then((response) => response.ok, () => false);
    if (taken) return true;
    await sleep(1000);
  }
  return false;
}

export default {
  id: "roost-relay",
  register(api) {
    api.on("message_received", (event, context) => {
      const media = event.media ?? event.originalMedia;
      if (!context.accountId?.startsWith("chan_") || !media?.length) return;
      mediaByMessage.set(keyOf(event, context), media);
      const [oldest] = mediaByMessage.keys();
      if (mediaByMessage.size > MEDIA_REMEMBERED) mediaByMessage.delete(oldest);
    });
    // This must not throw, or the message would go on to the model.
    api.on("before_dispatch", async (event, context) => {
      if (!context.accountId?.startsWith("chan_")) return;
      const media = mediaByMessage.get(keyOf(event, context)) ?? [];
      const message = {
        account: context.accountId,
        sender: senderOf(event, context),
        id: idOf(event),
        text: media.length && ENVELOPE.test(event.content) ? "" : event.content,
        quote: event.replyToBody,
        isGroup: event.isGroup,
      };
      const taken = await relay(api.pluginConfig, message, media).catch(() => false);
      mediaByMessage.delete(keyOf(event, context));
      return { handled: true, text: taken ? undefined : "That did not arrive. Send it again later." };
    });
  },
};
