import { useReducer } from "react";
import { graphql } from "../../api/graphql";
import { useStream } from "../../api/streams";
import type { TurnActivitySubscription } from "../../generated/graphql";
import { formatDuration } from "../../ui/format";

// Reasoning is in no message. This stream begins at the turn's start, so a reload loses none.
const TURN_ACTIVITY = graphql(`
  subscription TurnActivity($turnId: ID!, $after: String) {
    item: turnEvents(turnId: $turnId, after: $after) {
      __typename
      cursor
      ... on ReasoningDelta { text }
      ... on ModelRetrying { attempt maxAttempts delayMs cause }
      ... on ModelFellBack { fromModel toModel }
    }
  }
`);

type Event = TurnActivitySubscription["item"];

export type Activity = {
  reasoning: string;
  /** What the agent is doing, in words. */
  doing: string;
  isReasoning: boolean;
  fallback: string | undefined;
};

const AT_FIRST: Activity = {
  reasoning: "",
  doing: "Thinking…",
  isReasoning: false,
  fallback: undefined,
};

const CAUSES: Record<string, string> = {
  PROVIDER_RATE_LIMITED: "The provider asked for fewer requests.",
  PROVIDER_UNREACHABLE: "The provider did not answer.",
  PROVIDER_REFUSED: "The provider refused.",
  NO_ANSWER: "The model gave no answer.",
};

function doingAfter(event: Event): string | undefined {
  switch (event.__typename) {
    case "ReasoningDelta":
    case "ToolReturned":
    case "CompactionEnded":
    case "ModelFellBack":
      return "Thinking…";
    case "TextDelta":
      return "Writing…";
    case "ToolCalled":
    case "ActionResolved":
      return "Using a tool…";
    case "ActionRequested":
      return "Waiting for an answer…";
    case "CompactionStarted":
      return "Summarizing the conversation so far, to make room…";
    case "ModelDelayed":
      return "The model is slow to answer…";
    case "ModelRetrying": {
      const when = event.delayMs >= 1000 ? ` in ${formatDuration(event.delayMs)}` : "";
      const cause = CAUSES[event.cause] ?? "The model call failed.";
      return `${cause} Trying again${when} (${event.attempt} of ${event.maxAttempts})…`;
    }
    default:
      return undefined;
  }
}

function withEvent(activity: Activity, event: Event): Activity {
  const doing = doingAfter(event);
  if (!doing) return activity;
  if (event.__typename === "ReasoningDelta") {
    const gap = activity.reasoning && !activity.isReasoning ? "\n\n" : "";
    return {
      ...activity,
      doing,
      isReasoning: true,
      reasoning: activity.reasoning + gap + event.text,
    };
  }
  if (event.__typename === "ModelFellBack") {
    const fallback = `${event.fromModel} failed, so ${event.toModel} answers instead.`;
    return { ...activity, doing, isReasoning: false, fallback };
  }
  return doing === activity.doing ? activity : { ...activity, doing, isReasoning: false };
}

/** Follows a turn from its start, or replays one that has ended. */
export function useTurnActivity(turnId: string | null) {
  const [activity, apply] = useReducer(withEvent, AT_FIRST);
  return { ...activity, ...useStream(TURN_ACTIVITY, turnId ? { turnId } : null, apply) };
}
