import {
  Download,
  File,
  FilePlus,
  FileQuestion,
  FileSymlink,
  Folder as FolderIcon,
  FolderOpen,
  FolderPlus,
  Pencil,
  Trash2,
  Upload,
} from "lucide-react";
import { type ReactNode, useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../../api/graphql";
import { usePagedQuery } from "../../../api/queries";
import type { FileEntryFragment, FolderEntriesQuery } from "../../../generated/graphql";
import { Button, ButtonLink } from "../../../ui/Button";
import { FileDrop, useFilePicker } from "../../../ui/FileDrop";
import { formatBytes } from "../../../ui/format";
import { Menu, MenuItem } from "../../../ui/Menu";
import { Notice } from "../../../ui/Notice";
import { Empty } from "../../../ui/States";
import { PagedTable } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import { printable } from "../printable";
import type { TabProps } from "../shown";
import { Breadcrumbs } from "./Breadcrumbs";
import { DeleteDialog, NewFileDialog, NewFolderDialog, RenameDialog } from "./dialogs";
import { useFileChanges } from "./entry";
import { addressOf, folderOf, join } from "./paths";
import type { FileUploads } from "./useFileUploads";

const FOLDER = graphql(`
  query FolderEntries($instanceId: ID!, $path: String!, $after: String) {
    instanceFiles(instanceId: $instanceId, path: $path, after: $after) {
      nodes { ...FileEntry }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const ICONS = { FILE: File, FOLDER: FolderIcon, LINK: FileSymlink, OTHER: FileQuestion };

/** Roost pages by name, so only a listing that is whole can be put in another order. */
function withFoldersFirst(page: FolderEntriesQuery["instanceFiles"]) {
  if (page.nodes.length < page.totalCount) return page;
  const rank = ({ kind }: FileEntryFragment) => (kind === "FOLDER" ? 0 : 1);
  return { ...page, nodes: page.nodes.toSorted((a, b) => rank(a) - rank(b)) };
}

export function Folder({
  instance,
  path,
  uploads,
}: TabProps & { path: string; uploads: FileUploads }) {
  const query = usePagedQuery(FOLDER, { instanceId: instance.id, path }, ({ instanceFiles }) =>
    withFoldersFirst(instanceFiles),
  );
  const watch = useFileChanges(
    instance.id,
    path,
    (changed) => folderOf(changed) === path,
    query.retry,
  );
  const addFiles = (files: File[]) => uploads.add(path, files);
  const [picker, pick] = useFilePicker(addFiles);
  const [dialog, setDialog] = useState<ReactNode>();
  const shared = { instance, onClose: () => setDialog(undefined) };

  function actionsOf(entry: FileEntryFragment) {
    return (
      <div className="row">
        {entry.kind === "FILE" && entry.url && (
          <ButtonLink
            isOutside
            download
            variant="quiet"
            icon={Download}
            label={`Download ${entry.name}`}
            href={entry.url}
          />
        )}
        <Menu label={`More for ${entry.name}`}>
          <MenuItem
            icon={Pencil}
            onSelect={() => setDialog(<RenameDialog {...shared} folder={path} entry={entry} />)}
          >
            Rename or move
          </MenuItem>
          <MenuItem
            icon={Trash2}
            isDestructive
            onSelect={() => setDialog(<DeleteDialog {...shared} folder={path} entry={entry} />)}
          >
            Delete
          </MenuItem>
        </Menu>
      </div>
    );
  }

  function nameOf({ kind, name }: FileEntryFragment) {
    const Icon = ICONS[kind];
    return (
      <Link
        className="title-link file-name"
        data-kind={kind}
        href={addressOf(instance.name, join(path, name))}
      >
        <Icon />
        {printable(name)}
        {kind === "FOLDER" && <span className="visually-hidden"> (folder)</span>}
      </Link>
    );
  }

  return (
    <FileDrop className="stack instance-fill" hint="Drop to upload here" onFiles={addFiles}>
      <div className="page-heading">
        <div className="grow">
          <Breadcrumbs instance={instance} path={path} />
        </div>
        <div className="row">
          <Button
            icon={FilePlus}
            onClick={() => setDialog(<NewFileDialog {...shared} folder={path} />)}
          >
            New file
          </Button>
          <Button
            icon={FolderPlus}
            onClick={() => setDialog(<NewFolderDialog {...shared} folder={path} />)}
          >
            New folder
          </Button>
          <Button icon={Upload} onClick={pick}>
            Upload
          </Button>
        </div>
      </div>
      {uploads.progress}
      {watch.error && !query.error && (
        <Notice
          action={
            <Button small onClick={query.retry}>
              Refresh
            </Button>
          }
        >{`This list does not follow changes. ${watch.error.message}`}</Notice>
      )}
      <PagedTable
        label="Files"
        query={query}
        keyOf={(entry) => entry.path}
        empty={
          <Empty icon={FolderOpen} title="This folder is empty">
            Drop files here to upload them.
          </Empty>
        }
        columns={[
          { title: "Name", cell: nameOf },
          {
            title: "Size",
            kind: "number",
            cell: ({ kind, size }) => (
              <span className="muted">{kind === "FILE" && formatBytes(size)}</span>
            ),
          },
          {
            title: "Changed",
            kind: "number",
            isMinor: true,
            cell: ({ modifiedAt }) => (
              <span className="muted">
                <Time value={modifiedAt} />
              </span>
            ),
          },
          { title: "Actions", kind: "actions", cell: actionsOf },
        ]}
      />
      {picker}
      {dialog}
    </FileDrop>
  );
}
