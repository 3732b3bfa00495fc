import { useEffect, useState } from "react";
import { defer, switchMap } from "rxjs";
import { changes, ownChanges, WORKSPACE_CHANGES } from "../api/changes";
import { type ApiError, asApiError } from "../api/errors";
import { graphql } from "../api/graphql";
import { read } from "../api/requests";
import { follow, restartOnStaleCursor, retryWhileTemporary } from "../api/streams";

const WORKSPACE_CURSOR = graphql(`
  query WorkspaceCursor($id: ID!) { workspace(id: $id) { id eventCursor } }
`);

/**
 * Feeds a workspace's events into `changes`. Screens wait for `isFollowing`, so that they read
 * their data after the cursor was taken, and miss no change.
 */
export function useWorkspaceChanges(workspaceId: string) {
  const [state, setState] = useState<{ isFollowing?: boolean; error?: ApiError }>({});
  useEffect(() => {
    const subscription = defer(() => read(WORKSPACE_CURSOR, { id: workspaceId }))
      .pipe(
        retryWhileTemporary(),
        switchMap(({ workspace }) => {
          ownChanges.next(); // after a stale cursor, all that is shown may be stale too
          setState({ isFollowing: true });
          return follow(WORKSPACE_CHANGES, { workspaceId, after: workspace?.eventCursor ?? null });
        }),
        restartOnStaleCursor(),
      )
      .subscribe({
        next: (change) => changes.next(change),
        error: (error) => {
          setState({ error: asApiError(error) });
          ownChanges.next(); // the user may have been taken out of the workspace
        },
      });
    return () => subscription.unsubscribe();
  }, [workspaceId]);
  return state;
}
