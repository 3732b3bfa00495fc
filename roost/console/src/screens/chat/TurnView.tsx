import { Brain, LoaderCircle } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { ChatMessageFragment, ChatTurnFragment } from "../../generated/graphql";
import { Button, CopyButton } from "../../ui/Button";
import { formatDuration } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { isOpen } from "./conversation";
import { Fold } from "./Fold";
import { MessageView } from "./MessageView";
import { useSession } from "./session";
import { usageInWords } from "./usageInWords";
import { useTurnActivity } from "./useTurnActivity";

const CANCEL_TURN = graphql(`mutation CancelTurn($id: ID!) { cancelTurn(id: $id) { id } }`);

export const cancelTurn = (id: string) => mutate(CANCEL_TURN, { id }, { isFrequent: true });

const ENDINGS: Record<string, string> = {
  CANCELLED: "Stopped",
  LENGTH: "Cut off at the model's limit",
  SILENCE: "The agent chose not to answer",
  YIELDED: "Handed over to sub-agents",
};

type TurnViewProps = {
  turn: ChatTurnFragment;
  messages: ChatMessageFragment[];
  isBehindAnother: boolean;
};

/** A prompt, what was said and done in answer, and how the turn stands. */
export function TurnView({ turn, messages, isBehindAnother }: TurnViewProps) {
  // A turn that was seen running stays followed, so that its reasoning need not be read again.
  const [isFollowed, setIsFollowed] = useState(false);
  if (turn.status === "RUNNING" && !isFollowed) setIsFollowed(true);
  const activity = useTurnActivity(isFollowed ? turn.id : null);
  const view = (message: ChatMessageFragment) => <MessageView key={message.id} message={message} />;
  return (
    <article className="turn">
      {messages.filter(({ role }) => role === "USER").map(view)}
      {(activity.reasoning || turn.hasReasoning) && (
        <Fold icon={Brain} title="Reasoning">
          {isFollowed ? <Reasoning {...activity} /> : <ReplayedReasoning turnId={turn.id} />}
        </Fold>
      )}
      {activity.fallback && <Notice tone="warning">{activity.fallback}</Notice>}
      {messages.filter(({ role }) => role !== "USER").map(view)}
      {turn.status === "FAILED" && <Notice tone="bad">{turn.error ?? "The turn failed."}</Notice>}
      <div className="turn-state" role={isFollowed || isOpen(turn) ? "status" : undefined}>
        {isOpen(turn) ? (
          <Progress turn={turn} doing={activity.doing} isBehindAnother={isBehindAnother} />
        ) : (
          <Summary turn={turn} messages={messages} />
        )}
      </div>
    </article>
  );
}

function Reasoning({ reasoning, error }: ReturnType<typeof useTurnActivity>) {
  if (error)
    return (
      <Notice tone="warning">
        {error.reason === "CURSOR_EXPIRED" ? "This reasoning is no longer kept." : error.message}
      </Notice>
    );
  return <p className="keep-lines muted">{reasoning}</p>;
}

function ReplayedReasoning({ turnId }: { turnId: string }) {
  return <Reasoning {...useTurnActivity(turnId)} />;
}

type ProgressProps = { turn: ChatTurnFragment; doing: string; isBehindAnother: boolean };

function Progress({ turn, doing, isBehindAnother }: ProgressProps) {
  const { instance } = useSession();
  if (isBehindAnother) {
    return (
      <>
        <span className="grow queued">Queued</span>
        <Button small variant="quiet" onClick={() => cancelTurn(turn.id)}>
          Cancel
        </Button>
      </>
    );
  }
  const isWaking = instance && instance.status !== "RUNNING";
  return (
    <>
      <LoaderCircle className="spin" />
      <span>
        {isWaking
          ? `Waiting for ${instance.displayName} to start… ${instance.statusReason ?? ""}`
          : doing}
      </span>
    </>
  );
}

function Summary({ turn, messages }: Omit<TurnViewProps, "isBehindAnother">) {
  const answer = messages
    .flatMap(({ role, isWithdrawn, content }) =>
      role === "ASSISTANT" && !isWithdrawn && content.__typename === "TextContent"
        ? content.text
        : [],
    )
    .join("\n\n");
  const facts = [
    ENDINGS[turn.stopReason ?? turn.status],
    turn.model,
    turn.durationMs != null && formatDuration(turn.durationMs),
    turn.usage?.totalTokens && usageInWords(turn.usage),
  ];
  return (
    <>
      {answer && <CopyButton text={answer} label="Copy the answer" />}
      <span>{facts.filter(Boolean).join(" · ")}</span>
    </>
  );
}
