import "./Logs.css";
import { ArrowDown, ScrollText } from "lucide-react";
import { memo } from "react";
import { Button, CopyButton } from "../../../ui/Button";
import { Filters, keyIn, SelectFilter } from "../../../ui/Filters";
import { countOf, formatNumber } from "../../../ui/format";
import { Notice } from "../../../ui/Notice";
import { SearchBox, useAddressState } from "../../../ui/Search";
import { Empty } from "../../../ui/States";
import { useStickToBottom } from "../../../ui/useStickToBottom";
import type { TabProps } from "../shown";
import { type Line, useLog } from "./useLog";

const LEVEL_FILTERS = { "": "All levels", warnings: "Warnings and errors", errors: "Errors" };
const LEVELS = { "": null, warnings: ["WARNING", "ERROR"], errors: ["ERROR"] };
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

export function Logs({ instance }: TabProps) {
  const { lines, isCut, error, retry } = useLog(instance.id);
  const [filter, setFilter] = useAddressState("filter");
  const [level, setLevel] = useAddressState("level");
  const { ref, isAtEnd, goToEnd } = useStickToBottom<HTMLDivElement>();
  const levels = LEVELS[keyIn(LEVELS, level) ?? ""];
  const wanted = filter.trim().toLowerCase();
  const shown = lines.filter(
    (line) =>
      (!levels || levels.includes(line.level ?? "")) &&
      (!wanted || line.text.toLowerCase().includes(wanted)),
  );
  const total = `${isCut ? "the latest " : ""}${countOf(lines.length, "line")}`;
  return (
    <div className="stack instance-fill">
      <Filters>
        <SearchBox label="Filter lines" value={filter} onChange={setFilter} />
        <SelectFilter label="Level" options={LEVEL_FILTERS} value={level} onChange={setLevel} />
        <div className="row end log-count">
          <span className="muted small">
            Showing {shown.length < lines.length && `${formatNumber(shown.length)} of `}
            {total}
          </span>
          <CopyButton
            label="Copy these lines"
            text={shown.map(({ time, text }) => (time ? `${time} ${text}` : text)).join("\n")}
          />
        </div>
      </Filters>
      {error && (
        <Notice
          tone="bad"
          action={
            <Button small onClick={retry}>
              Try again
            </Button>
          }
        >{`The log has stopped. ${error.message}`}</Notice>
      )}
      <div className="instance-pane">
        <div
          ref={ref}
          className="instance-pane-content log"
          role="log"
          aria-label="Log"
          aria-live="off"
          data-is-following={isAtEnd}
          // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls by keyboard
          tabIndex={0}
        >
          <div className="log-lines">
            {shown.map((line) => (
              <LogLine key={line.number} line={line} />
            ))}
            {!shown.length &&
              (lines.length ? (
                <Empty title="No line matches" />
              ) : (
                <Empty icon={ScrollText} title="Waiting for the first line" />
              ))}
          </div>
        </div>
        {!isAtEnd && (
          <div className="log-follow">
            <Button icon={ArrowDown} onClick={goToEnd}>
              Follow
            </Button>
          </div>
        )}
      </div>
    </div>
  );
}

const LogLine = memo(function LogLine({ line: { time, level, text } }: { line: Line }) {
  const isProblem = level === "WARNING" || level === "ERROR";
  return (
    <div className="log-line" data-level={level}>
      <span className="log-time" title={time ?? undefined}>
        {time && clock.format(new Date(time))}
      </span>
      <span className="keep-lines">
        {isProblem && <strong>{level.toLowerCase()} </strong>}
        {text}
      </span>
    </div>
  );
});
