import { useEffect, useEffectEvent, useRef } from "react";
import { defer } from "rxjs";
import { type ApiError, asApiError } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { follow, restartOnStaleCursor } from "../../../api/streams";
import { Button } from "../../../ui/Button";
import { reportFailure } from "../../../ui/Toasts";
import { TerminalInput } from "./input";
import { openXterm } from "./xterm";

const OUTPUT = graphql(`
  subscription TerminalOutput($terminalId: ID!, $after: String) {
    item: terminalOutput(terminalId: $terminalId, after: $after) { cursor data }
  }
`);

/** What xterm.js sends by itself when a program asks it something, such as the cursor's place. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are control sequences
const REPLY = /^\x1b(\[[?>]?[\d;]*(\$y|[cnRIO])|[\]P].+)$/;
const PHONE_KEYS = { Esc: "\x1b", Tab: "\t", "Ctrl+C": "\x03", Up: "\x1b[A", Down: "\x1b[B" };

type TerminalScreenProps = { terminalId: string; onEnd: (error?: ApiError) => void };

/** Shows a terminal from the start of its scrollback, and takes its keys. */
export function TerminalScreen({ terminalId, onEnd }: TerminalScreenProps) {
  const element = useRef<HTMLDivElement>(null);
  const press = useRef<(keys: string) => void>(null);
  const end = useEffectEvent(onEnd);

  useEffect(() => {
    if (!element.current) return;
    const { terminal, close } = openXterm(element.current);
    const input = new TerminalInput(terminalId, reportFailure);
    // The scrollback holds questions that were answered long ago, so replies wait for a first key.
    let hasTyped = false;
    terminal.onData((data) => {
      hasTyped ||= !REPLY.test(data);
      if (hasTyped) input.type(data);
    });
    terminal.onBinary((bytes) => input.typeBytes(bytes));
    terminal.onResize(({ cols, rows }) => input.resize(cols, rows));
    input.resize(terminal.cols, terminal.rows);
    terminal.focus();
    press.current = (keys) => {
      terminal.input(keys);
      terminal.focus();
    };
    const subscription = defer(() => {
      hasTyped = false;
      terminal.reset();
      return follow(OUTPUT, { terminalId });
    })
      .pipe(restartOnStaleCursor())
      .subscribe({
        next: ({ data }) => terminal.write(data),
        error: (error) => end(asApiError(error)),
        complete: () => {
          terminal.options.disableStdin = true;
          end();
        },
      });
    return () => {
      subscription.unsubscribe();
      close();
    };
  }, [terminalId]);

  return (
    <>
      <div className="instance-pane terminal-pane">
        <div ref={element} className="terminal-screen" />
      </div>
      <div className="row narrow-only">
        {Object.entries(PHONE_KEYS).map(([label, keys]) => (
          <Button key={label} small onClick={() => press.current?.(keys)}>
            {label}
          </Button>
        ))}
      </div>
    </>
  );
}
