import "./DayChart.css";
import { type PointerEvent, useState } from "react";
import type { UsedFragment } from "../../generated/graphql";
import { formatNumber } from "../../ui/format";
import { Table } from "../../ui/Table";
import { describeCost, describeUsed, type Measure } from "./measures";
import { formatDay, today } from "./months";

type Day = { date: string; totals: UsedFragment };

/** A bar for each day. An unseen slider chooses the day, for keyboards and screen readers. */
export function DayChart({ days, measure }: { days: Day[]; measure: Measure }) {
  const [chosen, setChosen] = useState<number>();
  const used = days.filter(({ totals }) => totals.modelCalls);
  const index = chosen ?? Math.max(0, days.indexOf(used.at(-1) as Day));
  const day = days[index];
  const top = roundUp(
    Math.max(measure.smallestTop, ...days.map(({ totals }) => measure.of(totals))),
  );
  if (!day) return null;

  function point({ currentTarget, clientX }: PointerEvent) {
    const { left, width } = currentTarget.getBoundingClientRect();
    const place = Math.floor(((clientX - left) / width) * days.length);
    setChosen(Math.min(Math.max(place, 0), days.length - 1));
  }

  return (
    <div className="stack">
      <div className="card day-chart">
        <p className="day-chart-reading" aria-hidden>
          <strong>{formatDay(day.date)}</strong>
          <span className="muted">{describeUsed(day.totals)}</span>
        </p>
        <div className="day-chart-axis" aria-hidden>
          {[top, top / 2, 0].map((value) => (
            <span key={value}>{measure.format(value)}</span>
          ))}
        </div>
        <div className="day-chart-plot" onPointerDown={point} onPointerMove={point}>
          <input
            type="range"
            aria-label="Day"
            aria-valuetext={`${formatDay(day.date)}: ${describeUsed(day.totals)}`}
            min={0}
            max={days.length - 1}
            value={index}
            onChange={({ target }) => setChosen(target.valueAsNumber)}
          />
          {days.map(({ date, totals }, place) => (
            <div key={date} className={place === index ? "chosen" : undefined} aria-hidden>
              {measure.of(totals) > 0 && (
                <span
                  className="day-bar"
                  style={{ height: `${(100 * measure.of(totals)) / top}%` }}
                />
              )}
              <span className={date === today() ? "day-number today" : "day-number"}>
                {place + 1}
              </span>
            </div>
          ))}
        </div>
      </div>
      <details className="more-options">
        <summary>Show as a table</summary>
        <div className="stack">
          <Table
            label="Days with usage"
            rows={used}
            keyOf={({ date }) => date}
            empty={null}
            columns={[
              { title: "Day", cell: ({ date }) => formatDay(date) },
              { title: "Cost", kind: "number", cell: ({ totals }) => describeCost(totals) },
              {
                title: "Tokens",
                kind: "number",
                cell: ({ totals }) => formatNumber(totals.totalTokens),
              },
              {
                title: "Calls",
                kind: "number",
                cell: ({ totals }) => formatNumber(totals.modelCalls),
              },
            ]}
          />
        </div>
      </details>
    </div>
  );
}

/** The next round number, whose half is round too. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}
