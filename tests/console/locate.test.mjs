// A seeded property test of finding the line that a config's error is about.
import assert from "node:assert/strict";
import { test } from "node:test";
import { locate } from "../../roost/console/src/screens/instance/config/locate.ts";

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
