import { useRef, useState } from "react";
import { ownChanges } from "../../api/changes";
import { asApiError } from "../../api/errors";
import { formatBytes } from "../../ui/format";
import { reportFailure } from "../../ui/Toasts";

type Send = (file: File, onProgress: (fraction: number) => void) => Promise<unknown>;
type Upload = { file: File; fraction: number };

const MOST_SHOWN = 4;

/** Returns the progress to render, and a function that sends files one after another. */
export function useUploads() {
  const [uploads, setUploads] = useState<Upload[]>([]);
  const queue = useRef<Promise<unknown>>(Promise.resolve());

  function enqueue(files: File[], send: Send) {
    setUploads((all) => [...all, ...files.map((file) => ({ file, fraction: 0 }))]);
    const warn = (event: Event) => event.preventDefault();
    addEventListener("beforeunload", warn);
    for (const file of files) {
      const show = (fraction: number) =>
        setUploads((all) => all.map((each) => (each.file === file ? { file, fraction } : each)));
      queue.current = queue.current
        .then(() => send(file, show))
        .then(
          () => ownChanges.next(),
          (cause) => reportFailure(`${file.name} was not uploaded. ${asApiError(cause).message}`),
        )
        .finally(() => setUploads((all) => all.filter((each) => each.file !== file)));
    }
    void queue.current.finally(() => removeEventListener("beforeunload", warn));
  }

  const progress = uploads.length > 0 && (
    <div className="card stack tight">
      {uploads.slice(0, MOST_SHOWN).map(({ file, fraction }, index) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: two uploads can have the same name
        <div key={index} className="row">
          <span className="grow truncate">{file.name}</span>
          <span className="muted small">{formatBytes(file.size)}</span>
          <progress
            className="instance-progress"
            aria-label={`Uploading ${file.name}`}
            value={fraction}
          />
        </div>
      ))}
      {uploads.length > MOST_SHOWN && (
        <p className="muted small">And {uploads.length - MOST_SHOWN} more</p>
      )}
    </div>
  );
  return [progress, enqueue] as const;
}
