import { Check, ChevronsUpDown, Layers, Plus } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../api/graphql";
import { useLiveQuery } from "../api/queries";
import { Dialog } from "../ui/Dialog";
import { Menu, MenuItem } from "../ui/Menu";
import { SearchBox } from "../ui/Search";
import { NewWorkspaceForm } from "./NewWorkspace";
import { Logo } from "./Solo";
import { useSignedIn } from "./viewer";

const FIND_WORKSPACES = graphql(`
  query FindWorkspaces($search: String) { workspaces(search: $search, orderBy: NAME_ASC) { nodes { id name } } }
`);
const MOST_LISTED = 12;

export function WorkspaceMenu() {
  const { viewer, workspace, workspaces, openWorkspace } = useSignedIn();
  const [search, setSearch] = useState("");
  const found = useLiveQuery(FIND_WORKSPACES, search.trim() ? { search } : null);
  const shown = (search.trim() && found.data?.workspaces.nodes) || workspaces.slice(0, MOST_LISTED);
  const [, navigate] = useLocation();
  const [isCreating, setIsCreating] = useState(false);
  function open(id: string) {
    navigate("/");
    openWorkspace(id);
  }
  const trigger = (
    <>
      <Logo size={24} />
      <span className="truncate workspace-name">{workspace.name}</span>
      <ChevronsUpDown />
    </>
  );
  return (
    <>
      <Menu label={`Workspace ${workspace.name}`} trigger={trigger}>
        {workspaces.length > MOST_LISTED && (
          <SearchBox label="Find another workspace" value={search} onChange={setSearch} />
        )}
        {shown.map(({ id, name }) => (
          <MenuItem key={id} icon={id === workspace.id ? Check : Layers} onSelect={() => open(id)}>
            <span className="truncate">{name}</span>
          </MenuItem>
        ))}
        {viewer.isAdmin && (
          <>
            <hr />
            <MenuItem icon={Plus} onSelect={() => setIsCreating(true)}>
              New workspace
            </MenuItem>
          </>
        )}
      </Menu>
      {isCreating && (
        <Dialog title="New workspace" onClose={() => setIsCreating(false)}>
          <NewWorkspaceForm onCreated={open} />
        </Dialog>
      )}
    </>
  );
}
