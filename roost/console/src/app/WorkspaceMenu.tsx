import { Check, ChevronsUpDown, Layers, Plus } from "lucide-react";
import { useState } from "react";
import { useLocation } from "wouter";
import { Dialog } from "../ui/Dialog";
import { Menu, MenuItem } from "../ui/Menu";
import { NewWorkspaceForm } from "./NewWorkspace";
import { Logo } from "./Solo";
import { useSignedIn } from "./viewer";

export function WorkspaceMenu() {
  const { viewer, workspace, workspaces, openWorkspace } = useSignedIn();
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
        {workspaces.map(({ id, name }) => (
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
