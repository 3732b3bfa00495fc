// Seeded property tests of finding the line of a config's error, and of merging two edits.
import assert from "node:assert/strict";
import { test } from "node:test";
import { locate } from "../../roost/console/src/screens/instance/config/locate.ts";
import { merge } from "../../roost/console/src/screens/instance/editor/merge.ts";

const KEYS = ["tools", "models", "default", "null", "$id", "größe", "openai/gpt-4.1", "a b", "0"];
const SCALARS = ["1", "-0x1F", "true", "null", "'tools: {'", '"] // no comment"'];
const COMMENTS = ["", "", " // tools: [", " /* models: { */"];

function seeded(seed) {
  return (below) => {
    seed = (seed * 48271) % 2147483647;
    return seed % below;
  };
}

/** A JSON5 text with one entry on each line, and each entry's path and line. */
function config(random) {
  const pick = (choices) => choices[random(choices.length)];
  const [lines, entries] = [["// a config", "{"], []];
  function add(path, start) {
    const kind = path.length > 3 ? "scalar" : pick(["scalar", "object", "array"]);
    const value = { scalar: `${pick(SCALARS)},`, object: "{", array: "[" }[kind];
    entries.push({ path, line: lines.push(start + value + pick(COMMENTS)) });
    if (kind === "object") addProperties(path);
    if (kind === "array") for (let index = 0; index < 2; index++) add([...path, index], "");
    if (kind !== "scalar") lines.push(kind === "object" ? "}," : "],");
  }
  function addProperties(path) {
    for (const key of KEYS.filter(() => random(3) === 0)) {
      const quote = pick(/^[\p{L}$]+$/u.test(key) ? ["", "'", '"'] : ["'", '"']);
      add([...path, key], `${quote}${key}${quote}: `);
    }
  }
  addProperties([]);
  return { text: [...lines, "}"].join(pick(["\n", "\r\n"])), entries };
}

test("an issue is at its entry's line, or else at the nearest entry around it", () => {
  for (let seed = 1; seed <= 100; seed++) {
    const { text, entries } = config(seeded(seed * 7919));
    const cases = entries.flatMap(({ path, line }) => {
      const bracketed = path.map((key) => (typeof key === "number" ? `[${key}]` : `.${key}`));
      const unknown = `Unrecognized key: "${path.at(-1)}"`;
      return [
        { path: path.join("."), message: "", wanted: line },
        { path: bracketed.join("").slice(1), message: "", wanted: line },
        { path: `${path.join(".")}.absent`, message: "", wanted: line },
        { path: path.slice(0, -1).join("."), message: unknown, wanted: line },
      ];
    });
    cases.push({ path: "absent", message: "", wanted: undefined });
    for (const { path, line, wanted } of locate(text, cases)) {
      assert.equal(line, wanted, `${path} in ${text}`);
    }
  }
});

test("edits are merged if a line lies between them, and otherwise refused", () => {
  for (let seed = 1; seed <= 300; seed++) {
    const random = seeded(seed * 7919);
    const lines = Array.from({ length: 8 }, (_, index) => `line ${index}\n`);
    const edit = (who) => ({ at: random(8), text: `${who}\n`.repeat(random(3)) });
    const textWith = (...edits) =>
      lines.map((line, index) => edits.find(({ at }) => at === index)?.text ?? line).join("");
    const [theirs, mine] = [edit("theirs"), edit("mine")];
    const isSame = theirs.at === mine.at && theirs.text === mine.text;
    const wanted = isSame || Math.abs(theirs.at - mine.at) > 1 ? textWith(theirs, mine) : null;
    assert.equal(merge(textWith(), textWith(theirs), textWith(mine)), wanted, `seed ${seed}`);
  }
});

test("an edit never moves to other lines that look the same", () => {
  const model = (size) => `{\n  size: ${size},\n},\n`;
  assert.equal(merge(model(1) + model(1), model(2) + model(1), model(3) + model(1)), null);
});
