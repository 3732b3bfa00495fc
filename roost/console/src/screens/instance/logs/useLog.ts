import { useEffect, useState } from "react";
import { auditTime, defer, map } from "rxjs";
import { type ApiError, asApiError } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { follow, restartOnStaleCursor } from "../../../api/streams";
import type { LogLevel } from "../../../generated/graphql";
import { countOf } from "../../../ui/format";
import { printable } from "../printable";

const LOG = graphql(`
  subscription InstanceLog($instanceId: ID!, $tail: Int!, $after: String) {
    item: instanceLogs(instanceId: $instanceId, tail: $tail, follow: true, after: $after) {
      cursor
      lines { time level text }
    }
  }
`);

const MAX_LINES = 2000;
const MAX_CHARACTERS = 1_000_000;
const MAX_LINE_CHARACTERS = 10_000;
const RENDER_EVERY_MS = 100;

export type Line = { number: number; time: string | null; level: LogLevel | null; text: string };

function shorten(text: string): string {
  const excess = text.length - MAX_LINE_CHARACTERS;
  if (excess <= 0) return text;
  // Joining makes a copy. A slice alone would keep the whole line in memory.
  return [text.slice(0, MAX_LINE_CHARACTERS), `[and ${countOf(excess, "more character")}]`].join(
    " ",
  );
}

/** The latest lines that are within both limits. */
function latestOf(lines: Line[]): Line[] {
  let characters = 0;
  const beyond = lines.findLastIndex(({ text }) => {
    characters += text.length;
    return characters > MAX_CHARACTERS;
  });
  return lines.slice(Math.max(beyond + 1, lines.length - MAX_LINES));
}

/** Follows the end of an instance's log. `isCut` says that earlier lines may be left out. */
export function useLog(instanceId: string) {
  const [lines, setLines] = useState<Line[]>([]);
  const [error, setError] = useState<ApiError>();
  const isFollowing = !error;
  useEffect(() => {
    if (!isFollowing) return;
    const subscription = defer(() => {
      let kept: Line[] = [];
      let count = 0;
      return follow(LOG, { instanceId, tail: MAX_LINES }).pipe(
        map((batch) => {
          const added = batch.lines.map((line) => ({
            ...line,
            number: count++,
            text: printable(shorten(line.text)),
          }));
          kept = latestOf(kept.concat(added));
          return kept;
        }),
      );
    })
      .pipe(restartOnStaleCursor(), auditTime(RENDER_EVERY_MS))
      .subscribe({ next: setLines, error: (cause) => setError(asApiError(cause)) });
    return () => subscription.unsubscribe();
  }, [instanceId, isFollowing]);
  const isCut = lines.length === MAX_LINES || !!lines[0]?.number;
  return { lines, isCut, error, retry: () => setError(undefined) };
}
