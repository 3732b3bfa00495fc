import { useState } from "react";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import { Button } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { Notice } from "../../ui/Notice";
import { UPDATE_INSTANCE } from "./dialogs";
import type { TabProps } from "./shown";

/** For owners: why an instance has no sandbox. An administrator can move it into one. */
export function IsolationAdvice({ instance, advice }: TabProps & { advice: string | null }) {
  const { isAdmin } = useSignedIn().viewer;
  const [isAsking, setIsAsking] = useState(false);
  const { id, isolation, viewerPermissions } = instance;
  if (!advice || !viewerPermissions.canManage) return null;
  const move = () => mutate(UPDATE_INSTANCE, { input: { id, isolation: "SANDBOX" } });
  const canMove = isAdmin && isolation === "NONE";
  return (
    <>
      <Notice
        tone="warning"
        action={
          canMove && (
            <Button small onClick={() => setIsAsking(true)}>
              Move it
            </Button>
          )
        }
      >
        {advice.replace(
          "set `isolation: SANDBOX` with `updateInstance`",
          "move it into the sandbox",
        )}
      </Notice>
      {isAsking && (
        <FormDialog
          title="Move it into the sandbox?"
          submitLabel="Move into the sandbox"
          onSubmit={move}
          onClose={() => setIsAsking(false)}
        >
          <p>It restarts once it is idle, and keeps its files and chats. There is no way back.</p>
          <p>
            Its commands then need no approval, its folder is <code>/instance</code>, and{" "}
            <code>localhost</code> is its own. Correct any full paths in its config and scripts.
          </p>
        </FormDialog>
      )}
    </>
  );
}
