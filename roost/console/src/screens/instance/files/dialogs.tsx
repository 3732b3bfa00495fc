/** The dialogs that change a folder's entries. */
import { useLocation } from "wouter";
import { badInput } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { mutate, read } from "../../../api/requests";
import type { FileEntryFragment } from "../../../generated/graphql";
import { FormDialog } from "../../../ui/Dialog";
import { type FormValues, TextField } from "../../../ui/Form";
import type { InstanceDialogProps } from "../dialogs";
import { printable } from "../printable";
import { FILE_ENTRY, WRITE_FILE } from "./entry";
import { addressOf, join } from "./paths";

const CREATE_FOLDER = graphql(`
  mutation CreateFolder($instanceId: ID!, $path: String!) { createInstanceFolder(instanceId: $instanceId, path: $path) { path } }
`);
const RENAME = graphql(`
  mutation RenameFile($input: RenameInstanceFileInput!) { renameInstanceFile(input: $input) { path } }
`);
const DELETE = graphql(`
  mutation DeleteFileEntry($instanceId: ID!, $path: String!, $recursive: Boolean!) {
    deleteInstanceFile(instanceId: $instanceId, path: $path, recursive: $recursive)
  }
`);

type FolderProps = InstanceDialogProps & { folder: string };
type EntryProps = FolderProps & { entry: FileEntryFragment };

/** The path that a form names in a folder, where nothing may be yet. */
async function freePath(instanceId: string, folder: string, values: FormValues): Promise<string> {
  const path = join(folder, values.text("path").trim());
  if (path === folder) throw badInput("path", "Give it a name.");
  const { instanceFile } = await read(FILE_ENTRY, { instanceId, path });
  if (instanceFile) throw badInput("path", "This folder has something of that name already.");
  return path;
}

export function NewFolderDialog({ instance: { id: instanceId }, folder, onClose }: FolderProps) {
  const create = async (values: FormValues) =>
    mutate(CREATE_FOLDER, { instanceId, path: await freePath(instanceId, folder, values) });
  return (
    <FormDialog title="New folder" submitLabel="Create" onSubmit={create} onClose={onClose}>
      <TextField name="path" label="Name" required />
    </FormDialog>
  );
}

export function NewFileDialog({
  instance: { id: instanceId, name },
  folder,
  onClose,
}: FolderProps) {
  const [, navigate] = useLocation();
  async function create(values: FormValues) {
    const path = await freePath(instanceId, folder, values);
    await mutate(WRITE_FILE, { input: { instanceId, path, text: "" } });
    navigate(addressOf(name, path));
  }
  return (
    <FormDialog title="New file" submitLabel="Create" onSubmit={create} onClose={onClose}>
      <TextField name="path" label="Name" placeholder="notes.md" required />
    </FormDialog>
  );
}

export function RenameDialog({ instance, folder, entry, onClose }: EntryProps) {
  function rename(values: FormValues) {
    const typed = values.text("newPath").trim();
    const newPath = typed.startsWith("/") ? typed : join(folder, typed);
    return mutate(RENAME, { input: { instanceId: instance.id, path: entry.path, newPath } });
  }
  return (
    <FormDialog
      title={`Rename ${printable(entry.name)}`}
      submitLabel="Rename"
      onSubmit={rename}
      onClose={onClose}
    >
      <TextField
        name="newPath"
        label="New name"
        hint="To move it, give its whole path, such as /notes/today.md."
        defaultValue={entry.name}
        required
      />
    </FormDialog>
  );
}

export function DeleteDialog({ instance, entry: { path, name, kind }, onClose }: EntryProps) {
  const remove = () =>
    mutate(DELETE, { instanceId: instance.id, path, recursive: kind === "FOLDER" });
  const what = {
    FOLDER: "The folder and everything in it are deleted.",
    LINK: "The link is deleted, and what it leads to is kept.",
    FILE: "The file is deleted.",
    OTHER: "It is deleted.",
  };
  return (
    <FormDialog
      title={`Delete ${printable(name)}?`}
      submitLabel="Delete"
      isDestructive
      onSubmit={remove}
      onClose={onClose}
    >
      <p>{what[kind]} This cannot be undone.</p>
    </FormDialog>
  );
}
