import { createContext, use, useEffect } from "react";
import { graphql } from "../api/graphql";
import type { CurrentWorkspaceFragment, ViewerFragment } from "../generated/graphql";

graphql(`
  fragment Viewer on User {
    id
    username
    isAdmin
    account { hasPassword preferences { theme } }
  }
`);

graphql(`
  fragment CurrentWorkspace on Workspace {
    id
    name
    viewerRole
    viewerPermissions { canManage canCreateInstances canManageMembers canManageCredentials }
  }
`);

export type SignedIn = {
  viewer: ViewerFragment;
  workspace: CurrentWorkspaceFragment;
  workspaces: CurrentWorkspaceFragment[];
  openWorkspace: (id: string) => void;
};

export const SignedInContext = createContext<SignedIn | null>(null);

/** The user, and the workspace that is open. */
export function useSignedIn(): SignedIn {
  return use(SignedInContext) as SignedIn;
}

/** Opens the workspace of what a link has led to, so that its events arrive. */
export function useWorkspaceOf(workspaceId: string | undefined) {
  const { workspace, openWorkspace } = useSignedIn();
  useEffect(() => {
    if (workspaceId && workspaceId !== workspace.id) openWorkspace(workspaceId);
  }, [workspaceId, workspace.id, openWorkspace]);
}
