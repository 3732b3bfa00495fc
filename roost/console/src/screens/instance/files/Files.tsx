import "./Files.css";
import { useState } from "react";
import { useLiveQuery } from "../../../api/queries";
import { ButtonLink } from "../../../ui/Button";
import { useAddressState } from "../../../ui/Search";
import { Empty, WhenLoaded } from "../../../ui/States";
import type { TabProps } from "../shown";
import { WhenRunning } from "../WhenRunning";
import { Breadcrumbs } from "./Breadcrumbs";
import { FILE_ENTRY } from "./entry";
import { FileView } from "./FileView";
import { Folder } from "./Folder";
import { addressOf, folderOf, join } from "./paths";
import { type FileUploads, useFileUploads } from "./useFileUploads";

export default function Files({ instance }: TabProps) {
  const path = join(useAddressState("path")[0]);
  const uploads = useFileUploads(instance.id);
  return (
    <WhenRunning instance={instance} purpose="to show its files">
      <AtPath key={path} instance={instance} path={path} uploads={uploads} />
      {uploads.dialog}
    </WhenRunning>
  );
}

function AtPath({ instance, path, uploads }: TabProps & { path: string; uploads: FileUploads }) {
  const query = useLiveQuery(FILE_ENTRY, path ? { instanceId: instance.id, path } : null);
  const entry = query.data?.instanceFile;
  // A file that is deleted stays on the screen, so that an edit of it can still be saved.
  const [file, setFile] = useState(entry);
  if (entry && entry !== file) setFile(entry);
  if (!path || entry?.kind === "FOLDER")
    return <Folder instance={instance} path={path} uploads={uploads} />;
  if (file && file.kind !== "FOLDER")
    return (
      <FileView instance={instance} path={path} file={file} isGone={!entry} reload={query.retry} />
    );
  const up = (
    <ButtonLink href={addressOf(instance.name, folderOf(path))}>Go up a folder</ButtonLink>
  );
  return (
    <div className="stack">
      <Breadcrumbs instance={instance} path={path} />
      <WhenLoaded query={query}>
        {() => <Empty title="There is no such file or folder" action={up} />}
      </WhenLoaded>
    </div>
  );
}
