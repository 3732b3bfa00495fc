import { countOf } from "../../../ui/format";
import { Notice, ServerText } from "../../../ui/Notice";
import { type ConfigIssue, locate } from "./locate";

/** What Roost said of a text. */
export type Check = {
  text: string;
  errors: ConfigIssue[];
  warnings: ConfigIssue[];
  restartNeeded?: boolean;
};

/** A check's errors and then its warnings, each with its line. */
export function findingsOf({
  text,
  errors = [],
  warnings = [],
}: Partial<Check> & { text: string }) {
  const byLine = (a: { line: number | undefined }, b: typeof a) => (a.line ?? 0) - (b.line ?? 0);
  const located = (issues: ConfigIssue[], tone: "bad" | "warning") =>
    locate(
      text,
      issues.map((issue) => ({ ...issue, tone })),
    ).sort(byLine);
  return [...located(errors, "bad"), ...located(warnings, "warning")];
}

type FindingsProps = {
  findings: ReturnType<typeof findingsOf>;
  /** Undefined if the findings are the saved revision's warnings. */
  check: Check | undefined;
  text: string;
  goToLine: (line: number) => void;
};

function summaryOf(check: Check | undefined, count: number, isStale: boolean): string {
  if (!check) return `The saved config has ${countOf(count, "warning")}.`;
  const has = isStale ? "At the last check, it had" : "This config has";
  if (check.errors.length)
    return `${has} ${countOf(check.errors.length, "error")}${isStale ? "" : ", so it cannot be saved"}.`;
  const restart = check.restartNeeded ? " Saving it restarts the agent." : "";
  return `${has} ${count ? `${countOf(count, "warning")} and ` : ""}no errors.${restart}`;
}

export function Findings({ findings, check, text, goToLine }: FindingsProps) {
  const isStale = !!check && check.text !== text;
  if (!findings.length && (!check || isStale)) return null;
  return (
    <div role="status">
      <Notice tone={findings[0]?.tone ?? "good"}>
        <p>{summaryOf(check, findings.length, isStale)}</p>
        {findings.length > 0 && (
          // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls by keyboard
          <ul className="plain-list config-findings" tabIndex={0} aria-label="Errors and warnings">
            {findings.map(({ path, message, line }) => (
              <li key={`${path} ${message}`}>
                {line && (
                  <button type="button" onClick={() => goToLine(line)}>
                    Line {line}
                  </button>
                )}{" "}
                {path && !message.includes(path) && <code>{path}</code>}{" "}
                <ServerText text={message} />
              </li>
            ))}
          </ul>
        )}
      </Notice>
    </div>
  );
}
