import { diffLines } from "diff";

const TIMEOUT_MS = 2000;

/** Puts `text` in place of the base's lines from `start` up to `end`. */
type Edit = { start: number; end: number; text: string };

function editsOf(base: string, changed: string): Edit[] | undefined {
  const changes = diffLines(base, changed, { timeout: TIMEOUT_MS });
  if (!changes) return undefined;
  const edits: Edit[] = [];
  let line = 0;
  for (const { added, removed, value, count } of changes) {
    const start = line;
    if (!added) line += count;
    if (!added && !removed) continue;
    const earlier = edits.at(-1)?.end === start ? edits.pop() : undefined;
    edits.push({
      start: earlier?.start ?? start,
      end: line,
      text: (earlier?.text ?? "") + (added ? value : ""),
    });
  }
  return edits;
}

/** Joins two edited versions of a text. Null if they differ in the same or adjacent lines. */
export function merge(base: string, theirs: string, mine: string): string | null {
  const [theirEdits, myEdits] = [editsOf(base, theirs), editsOf(base, mine)];
  if (!theirEdits || !myEdits) return null;
  const lines = base.split(/(?<=\n)/);
  let merged = "";
  let last: Edit | undefined;
  for (const edit of [...theirEdits, ...myEdits].sort((a, b) => a.start - b.start)) {
    if (edit.start === last?.start && edit.end === last.end && edit.text === last.text) continue;
    if (last && edit.start <= last.end) return null;
    merged += lines.slice(last?.end, edit.start).join("") + edit.text;
    last = edit;
  }
  return merged + lines.slice(last?.end).join("");
}
