import { Download, FileQuestion } from "lucide-react";
import { type ReactNode, useState } from "react";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate, read } from "../../../api/requests";
import type { FileEntryFragment } from "../../../generated/graphql";
import { Badge } from "../../../ui/Badge";
import { Button, ButtonLink } from "../../../ui/Button";
import { formatBytes } from "../../../ui/format";
import { Notice } from "../../../ui/Notice";
import { Empty, WhenLoaded } from "../../../ui/States";
import { Time } from "../../../ui/Time";
import { reportFailure, toast } from "../../../ui/Toasts";
import { Conflict } from "../editor/Conflict";
import { DiscardButton } from "../editor/DiscardButton";
import { Editor } from "../editor/Editor";
import { json5 } from "../editor/json5";
import { useDraft } from "../editor/useDraft";
import type { TabProps } from "../shown";
import { Breadcrumbs } from "./Breadcrumbs";
import { useFileChanges, WRITE_FILE } from "./entry";
import { folderOf } from "./paths";

const TEXT = graphql(`
  query FileText($instanceId: ID!, $path: String!) {
    content: instanceFile(instanceId: $instanceId, path: $path) { ...FileEntry text textWarning }
  }
`);
const MAX_TEXT_BYTES = 1024 * 1024;
const MAX_IMAGE_BYTES = 20 * 1024 * 1024;
const IMAGE = /\.(png|jpe?g|gif|webp|avif)$/i;

type FileViewProps = TabProps & {
  path: string;
  file: FileEntryFragment;
  isGone: boolean;
  /** Reads `file` again. */
  reload: () => unknown;
};

/** One file: as text in an editor, as a picture, or else only to download. */
export function FileView(props: FileViewProps) {
  const { instance, path, file, isGone, reload } = props;
  const isImage = IMAGE.test(file.name) && file.size <= MAX_IMAGE_BYTES;
  const mayBeText = file.kind === "FILE" && !isImage && file.size <= MAX_TEXT_BYTES;
  const query = useLiveQuery(TEXT, mayBeText ? { instanceId: instance.id, path } : null);
  const reloadAll = () => Promise.all([reload(), query.retry()]);
  useFileChanges(instance.id, folderOf(path), (changed) => changed === path, reloadAll);

  const content =
    mayBeText && query.data ? (query.data.content ?? { text: "", textWarning: null }) : undefined;
  if (content && content.text !== null) {
    return (
      <TextFile
        {...props}
        reload={reloadAll}
        saved={{ text: content.text }}
        warning={content.textWarning}
      />
    );
  }
  const cannotShow = (
    <Empty icon={FileQuestion} title="This file cannot be shown here">
      {file.size > MAX_TEXT_BYTES ? "It is larger than 1 MiB." : "It is not text."}
    </Empty>
  );
  return (
    <div className="stack instance-fill">
      <FileHeading {...props} />
      {mayBeText ? (
        <WhenLoaded query={query}>{() => cannotShow}</WhenLoaded>
      ) : isImage && file.url && !isGone ? (
        <div className="instance-pane">
          <img
            className="instance-pane-content file-image"
            src={`${file.url}?at=${Date.parse(file.modifiedAt)}`}
            alt={file.name}
          />
        </div>
      ) : (
        cannotShow
      )}
    </div>
  );
}

function FileHeading({
  instance,
  path,
  file,
  isGone,
  badge,
  children,
}: FileViewProps & { badge?: ReactNode; children?: ReactNode }) {
  return (
    <>
      <div className="page-heading">
        <div className="grow">
          <div className="row">
            <Breadcrumbs instance={instance} path={path} />
            {badge}
          </div>
          {!isGone && (
            <p className="muted small">
              {formatBytes(file.size)}, changed <Time value={file.modifiedAt} />
            </p>
          )}
        </div>
        <div className="row">
          {file.kind === "FILE" && file.url && !isGone && (
            <ButtonLink isOutside download icon={Download} href={file.url}>
              Download
            </ButtonLink>
          )}
          {children}
        </div>
      </div>
      {isGone && <Notice tone="warning">This file has been deleted or moved.</Notice>}
    </>
  );
}

function TextFile({
  saved,
  warning,
  ...view
}: FileViewProps & { saved: { text: string }; warning: string | null }) {
  const {
    instance: { id: instanceId },
    path,
    file,
    isGone,
    reload,
  } = view;
  const { draft, text, edit, rebase, settle, discard } = useDraft(
    `${instanceId} file ${path}`,
    saved,
  );
  const [isSaving, setIsSaving] = useState(false);
  const hasConflict = !!draft && !isSaving && !isGone && draft.base.text !== saved.text;

  async function save() {
    if (!draft || isSaving || hasConflict) return;
    setIsSaving(true);
    try {
      // The watch looks only once a second, and the agent may just have written.
      const { content } = await read(TEXT, { instanceId, path });
      const isUnchanged = !content || content.text === draft.base.text;
      if (isUnchanged)
        await mutate(WRITE_FILE, { input: { instanceId, path, text } }, { isFrequent: true });
      await reload();
      if (!isUnchanged) return;
      settle(text, { text });
      toast(`Saved ${file.name}.`);
    } catch (error) {
      reportFailure(error);
    } finally {
      setIsSaving(false);
    }
  }

  return (
    <div className="stack instance-fill">
      <FileHeading {...view} badge={draft && <Badge tone="warning">Not saved</Badge>}>
        {draft && <DiscardButton draft={draft} onDiscard={discard} />}
        <Button variant="primary" disabled={!draft || hasConflict} isBusy={isSaving} onClick={save}>
          Save
        </Button>
      </FileHeading>
      {warning && (
        <Notice tone="warning">{`${warning} Saving writes it as it is shown, in UTF-8.`}</Notice>
      )}
      {hasConflict && (
        <Conflict
          what="This file changed"
          base={draft.base.text}
          theirs={saved.text}
          mine={text}
          onResolve={rebase}
        />
      )}
      <Editor
        label="Text of the file"
        value={text}
        onChange={edit}
        onSave={save}
        language={/\.json[5c]?$/i.test(path) ? json5 : undefined}
      />
    </div>
  );
}
