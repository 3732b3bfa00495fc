import { useState } from "react";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { Diff } from "./Diff";
import type { Draft } from "./useDraft";

type DiscardButtonProps = { draft: Draft<{ text: string }>; onDiscard: () => void };

/** Shows the changes that would be lost, and asks. */
export function DiscardButton({ draft, onDiscard }: DiscardButtonProps) {
  const [isAsking, setIsAsking] = useState(false);
  return (
    <>
      <Button variant="quiet" onClick={() => setIsAsking(true)}>
        Discard
      </Button>
      {isAsking && (
        <FormDialog
          title="Discard these changes?"
          isWide
          submitLabel="Discard changes"
          isDestructive
          onSubmit={async () => onDiscard()}
          onClose={() => setIsAsking(false)}
        >
          <Diff before={draft.base.text} after={draft.text} />
        </FormDialog>
      )}
    </>
  );
}
