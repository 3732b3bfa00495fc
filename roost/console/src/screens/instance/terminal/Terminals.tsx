import "./Terminals.css";
import { Plus, SquareTerminal, X } from "lucide-react";
import { useEffect, useState } from "react";
import type { ApiError } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import { useSignedIn } from "../../../app/viewer";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { SelectFilter } from "../../../ui/Filters";
import { Notice } from "../../../ui/Notice";
import { useAddressState } from "../../../ui/Search";
import { Empty, Failed, WhenLoaded } from "../../../ui/States";
import type { TabProps } from "../shown";
import { WhenRunning } from "../WhenRunning";
import { TerminalScreen } from "./TerminalScreen";

const TERMINALS = graphql(`
  query OpenTerminals($instanceId: ID!, $chosenId: ID!) {
    terminals(instanceId: $instanceId, statuses: [OPENING, OPEN]) { nodes { id createdAt user { id } } }
    chosen: terminal(id: $chosenId) { id status closeReason user { id } instance { id } }
  }
`);
const OPEN = graphql(`
  mutation OpenTerminal($instanceId: ID!) {
    openTerminal(input: { instanceId: $instanceId, columns: 80, rows: 24 }) { id }
  }
`);
const CLOSE = graphql(`mutation CloseTerminal($id: ID!) { closeTerminal(id: $id) { id } }`);

const choiceOf = ({ id, createdAt }: { id: string; createdAt: string }) => [
  id,
  `Opened at ${new Date(createdAt).toLocaleTimeString()}`,
];

export default function Terminals({ instance }: TabProps) {
  return (
    <WhenRunning instance={instance} purpose="to give you a terminal">
      <OwnTerminals instance={instance} />
    </WhenRunning>
  );
}

/** The terminal that the address names, or else the viewer's newest open one. */
function OwnTerminals({ instance: { id: instanceId, isolation } }: TabProps) {
  const { viewer } = useSignedIn();
  const [chosenId, choose] = useAddressState("terminal");
  const query = useLiveQuery(TERMINALS, { instanceId, chosenId });
  const [isClosing, setIsClosing] = useState(false);
  const [failure, setFailure] = useState<{ id: string; error: ApiError }>();
  const own = query.data?.terminals.nodes.filter(({ user }) => user?.id === viewer.id) ?? [];
  const found = query.data?.chosen;
  const chosen = found?.user?.id === viewer.id && found.instance?.id === instanceId ? found : null;
  const newestId = own[0]?.id;
  useEffect(() => {
    if (!chosen && newestId && newestId !== chosenId) choose(newestId);
  });

  const open = async () => choose((await mutate(OPEN, { instanceId })).openTerminal.id);

  if (!chosen) {
    return (
      <WhenLoaded query={query}>
        {() => (
          <Empty
            icon={SquareTerminal}
            title="Open a shell in this instance"
            action={
              <Button variant="primary" onClick={open}>
                Open a terminal
              </Button>
            }
          >
            {isolation === "NONE" &&
              "This instance has no sandbox, so the shell runs on the server itself. "}
            Only you can see into it, and it stays open when you leave.
          </Empty>
        )}
      </WhenLoaded>
    );
  }
  const { id, status, closeReason } = chosen;
  const isClosed = status === "CLOSED";
  const error = failure?.id === id && failure.error;
  return (
    <div className="stack instance-fill">
      <div className="row">
        {own.some((each) => each.id !== id) && (
          <SelectFilter
            label="Shown terminal"
            options={Object.fromEntries([
              ...(isClosed ? [[id, "Ended"]] : []),
              ...own.map(choiceOf),
            ])}
            value={id}
            onChange={choose}
          />
        )}
        <p className="grow muted small">
          <span className="wide-only">
            <kbd>Shift+Tab</kbd> leaves the terminal.
          </span>
        </p>
        <Button icon={Plus} onClick={open}>
          New terminal
        </Button>
        {!isClosed && (
          <Button icon={X} onClick={() => setIsClosing(true)}>
            End
          </Button>
        )}
      </div>
      {isClosed && (
        <div role="status">
          <Notice>{`This terminal has ended. ${closeReason ?? ""}`}</Notice>
        </div>
      )}
      {error ? (
        <Failed error={error} retry={() => setFailure(undefined)} />
      ) : (
        <TerminalScreen
          key={id}
          terminalId={id}
          onEnd={(error) => (error ? setFailure({ id, error }) : query.retry())}
        />
      )}
      {isClosing && (
        <FormDialog
          title="End this terminal?"
          submitLabel="End terminal"
          isDestructive
          onSubmit={() => mutate(CLOSE, { id })}
          onClose={() => setIsClosing(false)}
        >
          <p>Everything that was started in it is stopped.</p>
        </FormDialog>
      )}
    </div>
  );
}
