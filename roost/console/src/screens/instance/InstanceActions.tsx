import { CircleStop, Copy, MessageSquare, Moon, Pencil, RotateCw, Trash2 } from "lucide-react";
import { type ComponentType, useState } from "react";
import { ButtonLink } from "../../ui/Button";
import { Menu, MenuItem } from "../../ui/Menu";
import {
  CloneDialog,
  DeleteDialog,
  type InstanceDialogProps,
  RenameDialog,
  RestartDialog,
  SleepDialog,
  StopDialog,
} from "./dialogs";
import { StartButton } from "./StartButton";
import type { TabProps } from "./shown";
import { takesPrompts } from "./status";

/** The buttons beside an instance's name. */
export function InstanceActions({ instance }: TabProps) {
  const [OpenDialog, setOpenDialog] = useState<ComponentType<InstanceDialogProps>>();
  const open = (dialog: ComponentType<InstanceDialogProps>) => () => setOpenDialog(() => dialog);
  const { id, status, viewerPermissions } = instance;
  if (status === "DELETING") return null;
  const isStopped = status === "STOPPED" || status === "STOPPING";
  return (
    <>
      <StartButton instance={instance} isPrimary={!takesPrompts(status)} />
      {viewerPermissions.canChat && takesPrompts(status) && (
        <ButtonLink variant="primary" icon={MessageSquare} href={`/chat?instance=${id}`}>
          Chat
        </ButtonLink>
      )}
      {viewerPermissions.canManage && (
        <Menu label="Manage instance">
          {!isStopped && (
            <>
              {status !== "ASLEEP" && (
                <MenuItem icon={RotateCw} onSelect={open(RestartDialog)}>
                  Restart
                </MenuItem>
              )}
              <MenuItem icon={CircleStop} onSelect={open(StopDialog)}>
                Stop
              </MenuItem>
              <hr />
            </>
          )}
          <MenuItem icon={Pencil} onSelect={open(RenameDialog)}>
            Rename
          </MenuItem>
          <MenuItem icon={Moon} onSelect={open(SleepDialog)}>
            Sleep when idle
          </MenuItem>
          <MenuItem icon={Copy} onSelect={open(CloneDialog)}>
            Clone
          </MenuItem>
          <hr />
          <MenuItem icon={Trash2} isDestructive onSelect={open(DeleteDialog)}>
            Delete
          </MenuItem>
        </Menu>
      )}
      {OpenDialog && <OpenDialog instance={instance} onClose={() => setOpenDialog(undefined)} />}
    </>
  );
}
