import "./Breakdown.css";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import type { ShareFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { describeCost, describeUsed, MEASURES, type Measure } from "./measures";

graphql(`fragment Share on UsageShare { key name instance { id displayName } totals { ...Used } }`);

const SHOWN_AT_FIRST = 6;
const MOST_READ = 200;

type BreakdownProps = {
  title: string;
  shares: ShareFragment[];
  measure: Measure;
  onChoose: (key: string) => void;
};

/** Who or what used the most, as bars. Choosing one narrows the screen to it. */
export function Breakdown({ title, shares, measure, onChoose }: BreakdownProps) {
  const [showsAll, setShowsAll] = useState(false);
  const sorted = shares.toSorted((a, b) => measure.of(b.totals) - measure.of(a.totals));
  const most = (sorted[0] && measure.of(sorted[0].totals)) || 1;
  return (
    <section className="card breakdown" aria-label={title}>
      <h3>{title}</h3>
      <ul className="plain-list">
        {sorted
          .slice(0, showsAll ? undefined : SHOWN_AT_FIRST)
          .map(({ key, name, instance, totals }) => (
            <li key={key ?? ""}>
              <button
                type="button"
                title={describeUsed(totals)}
                disabled={!key}
                onClick={() => key && onChoose(key)}
              >
                <span className={name ? "truncate" : "truncate muted"}>
                  {name ?? (key ? "Deleted or hidden" : "Not known")}
                  {instance && <span className="muted"> on {instance.displayName}</span>}
                </span>
                <span>
                  {measure === MEASURES.cost
                    ? describeCost(totals)
                    : measure.format(measure.of(totals))}
                </span>
                <span
                  className="breakdown-bar"
                  style={{ width: `${(100 * measure.of(totals)) / most}%` }}
                />
              </button>
            </li>
          ))}
      </ul>
      {showsAll && shares.length === MOST_READ && (
        <p className="muted small">These are the {MOST_READ} that cost the most.</p>
      )}
      {shares.length > SHOWN_AT_FIRST && (
        <Button small variant="quiet" onClick={() => setShowsAll(!showsAll)}>
          {showsAll ? "Show fewer" : `Show ${shares.length - SHOWN_AT_FIRST} more`}
        </Button>
      )}
    </section>
  );
}
