import "./Dialog.css";
import { X } from "lucide-react";
import { type ReactNode, useId, useLayoutEffect, useRef } from "react";
import { Button } from "./Button";
import { Form, type FormProps } from "./Form";

type DialogProps = { title: string; isWide?: boolean; onClose: () => void; children?: ReactNode };

/** A modal dialog, which is open for as long as it is rendered. */
export function Dialog({ title, isWide, onClose, children }: DialogProps) {
  const id = useId();
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    dialog?.querySelector<HTMLElement>(".control")?.focus();
    return () => dialog?.close(); // which gives the focus back
  }, []);
  return (
    <dialog
      ref={ref}
      className={isWide ? "dialog wide" : "dialog"}
      aria-labelledby={id}
      onClose={(event) => event.target === ref.current && onClose()}
    >
      <div className="dialog-title">
        <h2 id={id}>{title}</h2>
        <Button variant="quiet" icon={X} label="Close" onClick={onClose} />
      </div>
      {children}
    </dialog>
  );
}

/** A form in a dialog, which closes once `onSubmit` has succeeded. Without fields, it confirms. */
export function FormDialog({ title, isWide, onClose, onSubmit, ...form }: DialogProps & FormProps) {
  return (
    <Dialog title={title} isWide={isWide ?? false} onClose={onClose}>
      <Form
        actions={<Button onClick={onClose}>Cancel</Button>}
        {...form}
        onSubmit={(values, element) => onSubmit(values, element).then(onClose)}
      />
    </Dialog>
  );
}
