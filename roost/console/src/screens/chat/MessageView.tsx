import { Undo2, Wrench } from "lucide-react";
import { memo, useState } from "react";
import type { ChatMessageFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { formatDateTime } from "../../ui/format";
import { Markdown } from "../../ui/Markdown";
import { Notice } from "../../ui/Notice";
import { ActionCard } from "./ActionCard";
import { Artifact } from "./Artifact";
import { Attachments } from "./Attachments";
import { Fold, Output } from "./Fold";
import { SubAgent } from "./SubAgent";
import { useSession } from "./session";

/** Tools whose call brings a message of its own: a sub-agent or a card. */
const SHOWN_BY_THEIR_EFFECT = ["sessions_spawn", "roost__ask_user"];

const PROMPT_START = { lines: 12, characters: 1200 };

export const MessageView = memo(function MessageView({
  message,
}: {
  message: ChatMessageFragment;
}) {
  const { content } = message;
  const { instance } = useSession();
  switch (content.__typename) {
    case "TextContent":
      return <Text message={message} text={content.text} />;
    case "SystemContent":
      return (
        <div id={message.id}>
          <Notice>{content.text}</Notice>
        </div>
      );
    case "ToolStatusContent":
      if (SHOWN_BY_THEIR_EFFECT.includes(content.tool) && content.state !== "FAILED") return null;
      return (
        <Fold
          icon={Wrench}
          title={content.tool}
          preview={gistOf(content.arguments)}
          state={content.state}
        >
          <Output label="Arguments" text={JSON.stringify(content.arguments, null, 2)} />
          {content.output && <Output label="Result" text={content.output} />}
        </Fold>
      );
    case "ActionCardContent":
      return (
        <ActionCard
          messageId={message.id}
          card={content}
          permissions={instance?.viewerPermissions}
        />
      );
    case "DelegationContent":
      return <SubAgent {...content} />;
    case "ArtifactContent":
      return <Artifact id={content.artifactId} title={content.title} />;
  }
});

function Text({ message, text }: { message: ChatMessageFragment; text: string }) {
  const { isGroup } = useSession();
  if (message.isWithdrawn) {
    return (
      <Fold icon={Undo2} title="The agent took a passage back">
        <p className="keep-lines muted">{text}</p>
      </Fold>
    );
  }
  if (message.role === "USER") return <Prompt message={message} text={text} />;
  return (
    <div id={message.id} className="answer stack tight">
      {isGroup && <p className="speaker">{message.agent?.displayName ?? "A deleted agent"}</p>}
      {text && <Markdown text={text} />}
      <Attachments files={message.attachments} />
    </div>
  );
}

/** A prompt. A long one, such as a webhook's with its payload, shows only its start at first. */
function Prompt({ message, text }: { message: ChatMessageFragment; text: string }) {
  const [isWhole, setIsWhole] = useState(false);
  const start = text.slice(0, PROMPT_START.characters).split("\n", PROMPT_START.lines).join("\n");
  const isCut = !isWhole && start.length < text.trimEnd().length;
  return (
    <div id={message.id} className="prompt">
      <Attachments files={message.attachments} />
      {text && (
        <p className="keep-lines" title={formatDateTime(message.createdAt)} dir="auto">
          <span className="visually-hidden">Prompt: </span>
          {isCut ? `${start.toWellFormed()}…` : text}
        </p>
      )}
      {isCut && (
        <Button small variant="quiet" onClick={() => setIsWhole(true)}>
          Show the whole prompt
        </Button>
      )}
    </div>
  );
}

/** The first text among a call's arguments, which is usually its command, path or query. */
function gistOf(values: unknown): string {
  return Object.values(values ?? {}).find((value) => typeof value === "string") ?? "";
}
