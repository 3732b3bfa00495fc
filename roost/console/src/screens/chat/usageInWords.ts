import type { ChatTurnFragment } from "../../generated/graphql";
import { formatCompact, formatCost } from "../../ui/format";

/** As in "12.3K tokens · $0.04". It does not pass off an estimate or a missing price as a cost. */
export function usageInWords(usage: NonNullable<ChatTurnFragment["usage"]>): string {
  const about = usage.estimatedCalls ? "about " : "";
  const tokens = `${about}${formatCompact(usage.totalTokens)} tokens`;
  if (!usage.unpricedCalls) return `${tokens} · ${about}${formatCost(usage.costUsd)}`;
  return `${tokens} · ${Number(usage.costUsd) ? `over ${formatCost(usage.costUsd)}` : "no price known"}`;
}
