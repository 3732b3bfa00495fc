import "./Diff.css";
import { structuredPatch } from "diff";
import { useMemo } from "react";
import { printable } from "../printable";

const TIMEOUT_MS = 2000;
const LINES = { "+": "ins", "-": "del" } as const;

/** The lines in which two texts differ, with a few around them. */
export function Diff({ before, after }: { before: string; after: string }) {
  const patch = useMemo(
    () =>
      structuredPatch("", "", before, after, "", "", {
        context: 3,
        timeout: TIMEOUT_MS,
        stripTrailingCr: true,
      }),
    [before, after],
  );
  if (!patch) return <p className="muted">The two texts differ too much to compare.</p>;
  if (!patch.hunks.length) return <p className="muted">The two texts are the same.</p>;
  return (
    <div className="diff">
      {patch.hunks.map(({ newStart, lines }) => (
        <div key={newStart}>
          <p className="diff-place">From line {newStart}</p>
          {lines
            .filter((line) => !line.startsWith("\\"))
            .map((line, index) => {
              const Line = LINES[line.charAt(0) as keyof typeof LINES] ?? "span";
              return (
                // biome-ignore lint/suspicious/noArrayIndexKey: the lines have no identity but their place
                <Line key={index} className="diff-line" data-sign={line.charAt(0)}>
                  {printable(line.slice(1))}
                </Line>
              );
            })}
        </div>
      ))}
    </div>
  );
}
