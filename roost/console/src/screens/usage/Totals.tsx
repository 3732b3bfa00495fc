import { graphql } from "../../api/graphql";
import type { MonthTotalsFragment } from "../../generated/graphql";
import { countOf, formatCompact, formatCost, formatNumber } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { Figure } from "../../ui/Page";

graphql(`
  fragment MonthTotals on UsageTotals {
    ...Used
    inputTokens
    outputTokens
    cacheReadTokens
    cacheWriteTokens
    estimatedCalls
    requests
    childRuns
  }
`);

/** A month's figures, and what they leave out. */
export function Totals({ totals }: { totals: MonthTotalsFragment }) {
  const { unpricedCalls, estimatedCalls } = totals;
  const cached = totals.cacheReadTokens + totals.cacheWriteTokens;
  const tokens = `${formatCompact(totals.inputTokens)} in, ${formatCompact(totals.outputTokens)} out`;
  return (
    <>
      <div className="figures">
        <Figure
          label="Cost"
          value={formatCost(totals.costUsd)}
          note={unpricedCalls ? "For the calls with a price" : "In US dollars"}
        />
        <Figure
          label="Tokens"
          value={formatCompact(totals.totalTokens)}
          note={cached ? `${tokens}, ${formatCompact(cached)} cached` : tokens}
        />
        <Figure
          label="Turns"
          value={formatNumber(totals.requests)}
          note={
            totals.childRuns
              ? `And ${countOf(totals.childRuns, "sub-agent run")}`
              : "In chats and tasks"
          }
        />
        <Figure
          label="Model calls"
          value={formatNumber(totals.modelCalls)}
          note={estimatedCalls > 0 && `${formatNumber(estimatedCalls)} estimated`}
        />
      </div>
      {unpricedCalls > 0 && (
        <Notice tone="warning">
          {`The cost leaves out ${countOf(unpricedCalls, "call")} to a model that had no price. Quotas on cost do not count such calls either.`}
        </Notice>
      )}
      {estimatedCalls > 0 && (
        <Notice>
          {`The tokens of ${countOf(estimatedCalls, "call")} are estimates. The provider sent no count, as happens when an answer is stopped.`}
        </Notice>
      )}
    </>
  );
}
