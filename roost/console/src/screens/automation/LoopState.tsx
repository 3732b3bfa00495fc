import type { LoopOutcome, LoopStatus } from "../../generated/graphql";
import { Status } from "../../ui/Badge";

const TITLE_LENGTH = 80;

/** A loop's status. One that has completed shows how, since it may not have been approved. */
export function LoopState({
  status,
  outcome,
}: {
  status: LoopStatus;
  outcome: LoopOutcome | null;
}) {
  if (outcome === "APPROVED") return <Status value="APPROVED" tone="good" />;
  if (outcome)
    return (
      <Status
        value={outcome === "TIME_LIMIT" ? "OUT_OF_TIME" : "OUT_OF_ITERATIONS"}
        tone="warning"
      />
    );
  return <Status value={status === "CANCELLED" ? "STOPPED" : status} />;
}

/** The start of a goal's first line. */
export function titleOf(goal: string): string {
  const line = [
    ...(goal
      .trim()
      .slice(0, 4 * TITLE_LENGTH)
      .split("\n", 1)[0] ?? ""),
  ];
  return line.length > TITLE_LENGTH ? `${line.slice(0, TITLE_LENGTH).join("")}…` : line.join("");
}
