/** Finds the line of a config that an error or a warning is about. */
import { json5 } from "../editor/json5";

type SyntaxNode = ReturnType<typeof json5.parser.parse>["topNode"];
type Entry = { key: string; start: number; value: SyntaxNode | null };

export type ConfigIssue = { path: string; message: string };

const PUNCTUATION = new Set(["[", "]", ",", "LineComment", "BlockComment"]);

/** An object's properties, or an array's items under their indexes. */
function entriesOf(node: SyntaxNode, text: string): Entry[] {
  if (node.name === "ObjectExpression") {
    return node.getChildren("Property").map(({ from, firstChild, lastChild }) => {
      const key = text.slice(from, firstChild?.to).replace(/^(["'])(.*)\1$/, "$2");
      return { key, start: from, value: lastChild };
    });
  }
  const items: Entry[] = [];
  for (
    let child = node.name === "ArrayExpression" ? node.firstChild : null;
    child;
    child = child.nextSibling
  ) {
    if (!PUNCTUATION.has(child.name))
      items.push({ key: String(items.length), start: child.from, value: child });
  }
  return items;
}

/** Where the longest part of a path that the text has begins. A key may itself hold dots. */
function startOf(path: string, node: SyntaxNode | null, text: string): number | undefined {
  const entry = (node ? entriesOf(node, text) : [])
    .filter(({ key }) => `${path}.`.startsWith(`${key}.`))
    .sort((a, b) => a.key.length - b.key.length)
    .at(-1);
  return entry && (startOf(path.slice(entry.key.length + 1), entry.value, text) ?? entry.start);
}

/** Adds each issue's line, which is undefined if it is about the whole text or about what it lacks. */
export function locate<Issue extends ConfigIssue>(text: string, issues: Issue[]) {
  if (!issues.length) return [];
  const root = json5.parser.parse(text).topNode.getChild("ObjectExpression");
  function lineOf({ path, message }: Issue): number | undefined {
    const stated = !path && /\bat line (\d+), column/.exec(message);
    if (stated) return Number(stated[1]);
    // An unknown key is reported at the object that has it.
    const unknownKey = /^Unrecognized keys?: "([^"]+)"/.exec(message)?.[1];
    const dotted = path.replace(/\["?([^\]"]+)"?\]/g, ".$1");
    const start = startOf([dotted, unknownKey].filter(Boolean).join("."), root, text);
    return start === undefined ? undefined : text.slice(0, start).split("\n").length;
  }
  return issues.map((issue) => ({ ...issue, line: lineOf(issue) }));
}
