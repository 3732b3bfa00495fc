import "./FileDrop.css";
import { type DragEvent, type ReactNode, useRef, useState } from "react";
import { reportFailure } from "./Toasts";

type FileDropProps = {
  hint: string;
  className?: string;
  onFiles: ((files: File[]) => void) | undefined;
  children: ReactNode;
};

/** An area onto which files can be dropped. Offer `useFilePicker` too, for keyboards and phones. */
export function FileDrop({ hint, className = "", onFiles, children }: FileDropProps) {
  const [isOver, setIsOver] = useState(false);
  const takes = (event: DragEvent) => !!onFiles && event.dataTransfer.types.includes("Files");
  return (
    // biome-ignore lint/a11y/noStaticElementInteractions: the file picker does the same
    <div
      className={`file-drop ${className}`}
      onDragOver={(event) => {
        if (!takes(event)) return;
        event.preventDefault();
        setIsOver(true);
      }}
      onDragLeave={(event) => {
        if (!event.currentTarget.contains(event.relatedTarget as Node | null)) setIsOver(false);
      }}
      onDrop={(event) => {
        if (!takes(event)) return;
        event.preventDefault();
        setIsOver(false);
        const items = [...event.dataTransfer.items];
        const folders = items.filter((item) => item.webkitGetAsEntry()?.isDirectory);
        if (folders.length) reportFailure("A folder cannot be dropped. Drop its files instead.");
        onFiles?.(items.flatMap((item) => (!folders.includes(item) && item.getAsFile()) || []));
      }}
    >
      {children}
      {isOver && <div className="file-drop-hint">{hint}</div>}
    </div>
  );
}

/** Returns a hidden input to render, and a function that opens the browser's picker. */
export function useFilePicker(onFiles: (files: File[]) => void): [ReactNode, () => void] {
  const ref = useRef<HTMLInputElement>(null);
  const input = (
    <input
      ref={ref}
      type="file"
      multiple
      hidden
      onChange={({ target }) => {
        onFiles([...(target.files ?? [])]);
        target.value = "";
      }}
    />
  );
  return [input, () => ref.current?.click()];
}
