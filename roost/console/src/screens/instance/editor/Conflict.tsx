import { useMemo, useState } from "react";
import { Button } from "../../../ui/Button";
import { Dialog } from "../../../ui/Dialog";
import { Notice } from "../../../ui/Notice";
import { Diff } from "./Diff";
import { merge } from "./merge";

type ConflictProps = {
  /** What happened, as in "Revision 4 was saved". */
  what: string;
  base: string;
  theirs: string;
  mine: string;
  /** Gets the text to go on editing. Nothing is saved yet. */
  onResolve: (text: string) => void;
};

/** Says that the saved text has changed under an edit, and lets the user choose how to go on. */
export function Conflict(props: ConflictProps) {
  const [isOpen, setIsOpen] = useState(false);
  return (
    <div role="alert">
      <Notice
        tone="warning"
        action={
          <Button small onClick={() => setIsOpen(true)}>
            Compare
          </Button>
        }
      >
        {`${props.what} while you were editing. Your changes are still here. Compare the two before you save.`}
      </Notice>
      {isOpen && <ConflictDialog {...props} onClose={() => setIsOpen(false)} />}
    </div>
  );
}

function ConflictDialog({
  base,
  theirs,
  mine,
  onResolve,
  onClose,
}: ConflictProps & { onClose: () => void }) {
  const merged = useMemo(() => merge(base, theirs, mine), [base, theirs, mine]);
  return (
    <Dialog title="Compare the changes" isWide onClose={onClose}>
      <div className="stack">
        <div className="stack tight">
          <h3>Theirs</h3>
          <Diff before={base} after={theirs} />
        </div>
        <div className="stack tight">
          <h3>Yours</h3>
          <Diff before={base} after={mine} />
        </div>
        <p className="muted">
          {merged === null && "They change the same lines, so only one can be kept. "}You then go on
          editing, and save when you are ready.
        </p>
        <div className="row form-actions">
          {merged !== null && (
            <Button variant="primary" onClick={() => onResolve(merged)}>
              Keep both
            </Button>
          )}
          <Button onClick={() => onResolve(mine)}>Keep only yours</Button>
          <Button onClick={() => onResolve(theirs)}>Keep only theirs</Button>
        </div>
      </div>
    </Dialog>
  );
}
