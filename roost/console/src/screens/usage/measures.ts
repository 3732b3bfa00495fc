import { graphql } from "../../api/graphql";
import type { UsedFragment } from "../../generated/graphql";
import { countOf, formatCompact, formatCost } from "../../ui/format";

graphql(`fragment Used on UsageTotals { costUsd totalTokens modelCalls unpricedCalls }`);

/** Usage has no event of its own. It grows as turns and tasks end. */
export const SPENDING_EVENTS = ["SessionChanged", "TaskChanged", "AgentStatusChanged"] as const;

export type Measure = {
  label: string;
  of: (used: UsedFragment) => number;
  format: (value: number) => string;
  /** The least that a chart's axis reaches. */
  smallestTop: number;
};

/** What the charts can show. */
export const MEASURES = {
  cost: {
    label: "Cost",
    of: (used) => Number(used.costUsd),
    format: formatCost,
    smallestTop: 0.001,
  },
  tokens: {
    label: "Tokens",
    of: (used) => used.totalTokens,
    format: formatCompact,
    smallestTop: 10,
  },
  calls: { label: "Calls", of: (used) => used.modelCalls, format: formatCompact, smallestTop: 2 },
} satisfies Record<string, Measure>;

/** A cost that says so when calls without a price are missing from it. */
export function describeCost({ costUsd, modelCalls, unpricedCalls }: UsedFragment): string {
  if (!unpricedCalls) return formatCost(costUsd);
  return unpricedCalls >= modelCalls ? "No price" : `At least ${formatCost(costUsd)}`;
}

export function describeUsed(used: UsedFragment): string {
  const tokens = `${formatCompact(used.totalTokens)} tokens`;
  return [describeCost(used), tokens, countOf(used.modelCalls, "call")].join(", ");
}
