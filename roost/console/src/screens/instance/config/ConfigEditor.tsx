import { History } from "lucide-react";
import { type ReactNode, useMemo, useRef, useState } from "react";
import { asApiError } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { mutate, read } from "../../../api/requests";
import type { RevisionFragment } from "../../../generated/graphql";
import { Badge } from "../../../ui/Badge";
import { Button, ButtonLink } from "../../../ui/Button";
import { Time } from "../../../ui/Time";
import { reportFailure, toast } from "../../../ui/Toasts";
import { Conflict } from "../editor/Conflict";
import { DiscardButton } from "../editor/DiscardButton";
import { Editor, type EditorHandle } from "../editor/Editor";
import { json5 } from "../editor/json5";
import { useDraft } from "../editor/useDraft";
import type { TabProps } from "../shown";
import { type Check, Findings, findingsOf } from "./Findings";
import type { ConfigIssue } from "./locate";

const VALIDATE = graphql(`
  query ValidateConfig($input: ValidateInstanceConfigInput!) {
    validateInstanceConfig(input: $input) { restartNeeded errors { path message } warnings { path message } }
  }
`);
const SAVE = graphql(`
  mutation SaveConfig($input: UpdateInstanceConfigInput!) {
    updateInstanceConfig(input: $input) { restartNeeded config { revision text } }
  }
`);

type ConfigEditorProps = TabProps & {
  saved: RevisionFragment & { text: string; warnings: ConfigIssue[] };
  /** Reads `saved` again. */
  reload: () => unknown;
  /** Notices about the saved config. */
  children: ReactNode;
};

export function ConfigEditor({ instance, saved, reload, children }: ConfigEditorProps) {
  const { id: instanceId, name, viewerPermissions } = instance;
  const { canEditConfig, canManage } = viewerPermissions;
  const { draft, text, edit, rebase, settle, discard } = useDraft<{
    revision: number;
    text: string;
  }>(`${instanceId} config`, saved);
  const [check, setCheck] = useState<Check>();
  const [isSaving, setIsSaving] = useState(false);
  const editor = useRef<EditorHandle>(null);
  const hasConflict = !!draft && !isSaving && draft.base.revision < saved.revision;

  const errors = check?.errors;
  const warnings = (check ?? saved).warnings;
  const findings = useMemo(() => findingsOf({ text, errors, warnings }), [text, errors, warnings]);
  // biome-ignore lint/correctness/useExhaustiveDependencies: the editor moves them as the user types
  const issues = useMemo(
    () => findings.flatMap(({ line, ...rest }) => (line ? { line, ...rest } : [])),
    [errors, warnings, !draft],
  );

  function show(result: Check) {
    setCheck(result);
    const line = findingsOf(result).find((finding) => finding.line)?.line;
    if (line) editor.current?.goToLine(line);
  }

  async function validate() {
    const { validateInstanceConfig } = await read(VALIDATE, {
      input: { instanceId, config: text },
    });
    show({ text, ...validateInstanceConfig });
  }

  async function save() {
    if (!draft || isSaving || hasConflict) return;
    setIsSaving(true);
    try {
      const input = { instanceId, config: text, baseRevision: draft.base.revision };
      const { config, restartNeeded } = (await mutate(SAVE, { input }, { isFrequent: true }))
        .updateInstanceConfig;
      await reload();
      settle(text, config);
      setCheck(undefined);
      toast(
        `Saved as revision ${config.revision}.${restartNeeded ? " The agent restarts once it is idle." : ""}`,
      );
    } catch (cause) {
      const error = asApiError(cause);
      if (error.reason === "INVALID_CONFIG") {
        const errors = (error.extensions.issues as ConfigIssue[] | undefined) ?? [
          { path: "", message: error.message },
        ];
        show({ text, errors, warnings: [] });
      } else {
        reportFailure(error);
        await reload();
      }
    } finally {
      setIsSaving(false);
    }
  }

  function replaceBy(change: () => void) {
    change();
    setCheck(undefined);
  }

  return (
    <div className="stack instance-fill">
      <div className="page-heading">
        <div className="grow">
          <div className="row">
            <h2>openclaw.json</h2>
            {draft && <Badge tone="warning">Not saved</Badge>}
          </div>
          <p className="muted small">
            Revision {saved.revision}, saved <Time value={saved.createdAt} />
            {saved.author && ` by ${saved.author.username}`}
          </p>
          {!canEditConfig && (
            <p className="muted small">
              Secrets are masked, and only {canManage ? "an administrator" : "those who manage it"}{" "}
              can change it.
            </p>
          )}
        </div>
        <div className="row">
          {draft && <DiscardButton draft={draft} onDiscard={() => replaceBy(discard)} />}
          <ButtonLink icon={History} href={`/fleet/${name}/config/revisions`}>
            Revisions
          </ButtonLink>
          {canEditConfig && (
            <>
              <Button onClick={validate}>Check</Button>
              <Button
                variant="primary"
                disabled={!draft || hasConflict}
                isBusy={isSaving}
                onClick={save}
              >
                Save
              </Button>
            </>
          )}
        </div>
      </div>
      {children}
      {hasConflict && (
        <Conflict
          what={`${saved.author?.username ?? "Someone"} saved revision ${saved.revision}`}
          base={draft.base.text}
          theirs={saved.text}
          mine={text}
          onResolve={(resolved) => replaceBy(() => rebase(resolved))}
        />
      )}
      <Findings
        findings={findings}
        check={check}
        text={text}
        goToLine={(line) => editor.current?.goToLine(line)}
      />
      <Editor
        ref={editor}
        label="Config"
        value={text}
        onChange={canEditConfig ? edit : undefined}
        onSave={save}
        language={json5}
        issues={issues}
      />
    </div>
  );
}
