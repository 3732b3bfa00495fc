import "./Composer.css";
import "./Attachments.css";
import { ArrowUp, CircleStop, FileText, Paperclip, X } from "lucide-react";
import { type KeyboardEvent, useEffect, useEffectEvent, useRef, useState } from "react";
import { type ApiError, asApiError } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { Button } from "../../ui/Button";
import { useFilePicker } from "../../ui/FileDrop";
import { formatBytes } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { draftOf, usePromptDraft } from "./draft";
import type { Attachments } from "./useAttachments";

const SEND_MESSAGE = graphql(`
  mutation SendMessage($input: SendMessageInput!) { sendMessage(input: $input) { id } }
`);

// On a phone, Enter makes a new line, and focus would bring up the keyboard.
const hasKeyboard = matchMedia("(pointer: fine)").matches;

type ComposerProps = {
  /** Names the draft, which is kept across reloads. */
  draftName: string;
  recipient: string;
  files: Attachments;
  /** Gives the session to send to, and may create it. */
  sessionId: () => Promise<string>;
  /** Whether a prompt with this key is in the conversation. */
  isStored?: (key: string) => boolean;
  onSent: (sessionId: string) => void;
  onStop?: (() => Promise<unknown>) | undefined;
};

export function Composer({
  draftName,
  recipient,
  files,
  sessionId,
  isStored,
  onSent,
  onStop,
}: ComposerProps) {
  const { draft, setDraft, clear } = usePromptDraft(draftName);
  const [isSending, setIsSending] = useState(false);
  const [error, setError] = useState<ApiError>();
  const [picker, pickFiles] = useFilePicker(files.add);
  const textarea = useRef<HTMLTextAreaElement>(null);
  const isEmpty = !draft.text.trim() && !files.attachments.length;

  function finish() {
    clear();
    files.remove(files.attachments);
    setError(undefined);
  }

  // The answer to a request may be lost although its prompt arrived.
  const hasArrived = !isSending && !!isStored?.(draft.key);
  const onArrival = useEffectEvent(finish);
  useEffect(() => {
    if (hasArrived) onArrival();
  }, [hasArrived]);

  useEffect(() => {
    // The composer appears once its chat has loaded, and by then the user may be typing elsewhere.
    if (hasKeyboard && !document.activeElement?.matches("input")) textarea.current?.focus();
  }, []);

  async function send() {
    if (isEmpty || isSending) return;
    setIsSending(true);
    setError(undefined);
    try {
      const id = await sessionId();
      const fileIds = await files.storeAll(id);
      const input = { sessionId: id, text: draft.text, clientMessageId: draft.key, fileIds };
      await mutate(SEND_MESSAGE, { input: { ...input, whenBusy: "QUEUE" } }, { isFrequent: true });
      finish();
      onSent(id);
    } catch (cause) {
      setError(asApiError(cause));
    } finally {
      setIsSending(false);
    }
  }

  function onKeyDown(event: KeyboardEvent) {
    const sends = event.ctrlKey || event.metaKey || (hasKeyboard && !event.shiftKey);
    if (event.key !== "Enter" || !sends || event.nativeEvent.isComposing) return;
    event.preventDefault();
    void send();
  }

  return (
    <div className="stack tight">
      {error && (
        <Notice tone="bad">
          {error.code === "OFFLINE"
            ? `${error.message} Send again once it is back: your message will not run twice.`
            : error.message}
        </Notice>
      )}
      <div className="composer">
        {files.attachments.length > 0 && (
          <div className="attachments">
            {files.attachments.map((attachment) => {
              const { key, file, progress } = attachment;
              return (
                <div key={key} className="file-chip">
                  <FileText />
                  <bdi className="truncate">{file.name}</bdi>
                  <span className="muted">
                    {progress === undefined
                      ? formatBytes(file.size)
                      : `${Math.round(progress * 100)}%`}
                  </span>
                  <Button
                    small
                    variant="quiet"
                    icon={X}
                    label={`Remove ${file.name}`}
                    disabled={isSending}
                    onClick={() => files.remove([attachment])}
                  />
                </div>
              );
            })}
          </div>
        )}
        <textarea
          ref={textarea}
          aria-label="Message"
          placeholder={`Message ${recipient}`}
          rows={2}
          dir="auto"
          value={draft.text}
          readOnly={isSending}
          onChange={({ target }) => setDraft(draftOf(target.value))}
          onKeyDown={onKeyDown}
          onPaste={(event) => {
            // Cells and paragraphs from an office program come with a picture of themselves.
            const { files: pasted, types } = event.clipboardData;
            if (!pasted.length || (types.includes("text/plain") && types.includes("text/html")))
              return;
            event.preventDefault();
            files.add([...pasted]);
          }}
        />
        <div className="row">
          {picker}
          <Button variant="quiet" icon={Paperclip} label="Attach files" onClick={pickFiles} />
          <span className="grow" />
          {onStop && (
            <Button icon={CircleStop} onClick={onStop}>
              Stop
            </Button>
          )}
          <Button
            variant="primary"
            icon={ArrowUp}
            label="Send"
            isBusy={isSending}
            disabled={isEmpty}
            onClick={() => void send()}
          />
        </div>
      </div>
    </div>
  );
}
