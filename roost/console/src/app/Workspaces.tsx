import { useCallback, useEffect, useMemo, useState } from "react";
import { graphql } from "../api/graphql";
import { useLiveQuery } from "../api/queries";
import { Button } from "../ui/Button";
import { Failed, Loading } from "../ui/States";
import { NewWorkspaceForm } from "./NewWorkspace";
import { Shell } from "./Shell";
import { Solo } from "./Solo";
import { signOut } from "./UserMenu";
import { useWorkspaceChanges } from "./useWorkspaceChanges";
import { type SignedIn, SignedInContext } from "./viewer";

const VIEWER_AND_WORKSPACES = graphql(`
  query ViewerAndWorkspaces($chosen: ID!) {
    viewer { ...Viewer }
    chosen: workspace(id: $chosen) { ...CurrentWorkspace }
    workspaces(first: 200) { nodes { ...CurrentWorkspace } }
  }
`);
const STORAGE_KEY = "roost.workspace";

/** Finds who is signed in, and opens the workspace that they used last. */
export function Workspaces() {
  const [chosen, setChosen] = useState(localStorage.getItem(STORAGE_KEY) ?? "");
  const { data, error, retry } = useLiveQuery(VIEWER_AND_WORKSPACES, { chosen });
  const openWorkspace = useCallback((id: string) => {
    localStorage.setItem(STORAGE_KEY, id);
    setChosen(id);
  }, []);

  const signedIn = useMemo(() => {
    const workspaces = data?.workspaces.nodes ?? [];
    const workspace =
      workspaces.find(({ id }) => id === chosen) ??
      data?.chosen ??
      workspaces.find(({ viewerRole }) => viewerRole) ??
      workspaces[0];
    return data && workspace && { viewer: data.viewer, workspace, workspaces, openWorkspace };
  }, [data, chosen, openWorkspace]);

  const theme = data?.viewer.account?.preferences.theme;
  useEffect(() => {
    if (theme) document.documentElement.dataset.theme = theme;
  }, [theme]);

  if (signedIn) return <OpenWorkspace key={signedIn.workspace.id} {...signedIn} />;
  if (!data) {
    if (!error || error.code === "UNAUTHENTICATED") return <Loading />;
    return (
      <Solo title="Roost">
        <Failed error={error} retry={retry} />
      </Solo>
    );
  }
  return (
    <Solo title="You are in no workspace yet">
      {data.viewer.isAdmin ? (
        <NewWorkspaceForm onCreated={openWorkspace} />
      ) : (
        <p>
          Ask an administrator to add <strong>{data.viewer.username}</strong> to a workspace.
        </p>
      )}
      <Button onClick={signOut}>Sign out</Button>
    </Solo>
  );
}

function OpenWorkspace(signedIn: SignedIn) {
  const { isFollowing, error } = useWorkspaceChanges(signedIn.workspace.id);
  if (error)
    return (
      <Solo title="Roost">
        <Failed error={error} retry={() => location.reload()} />
      </Solo>
    );
  if (!isFollowing) return <Loading />;
  return (
    <SignedInContext value={signedIn}>
      <Shell />
    </SignedInContext>
  );
}
