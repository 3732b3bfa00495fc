import type { TypedDocumentNode } from "@apollo/client";
import type { ReactNode } from "react";
import { useLocation } from "wouter";
import { mutate } from "../../api/requests";
import { FormDialog } from "../../ui/Dialog";

type DeleteDialogProps = {
  kind: "schedule" | "webhook" | "task" | "loop";
  id: string;
  mutation: TypedDocumentNode<unknown, { id: string }>;
  onClose: () => void;
  /** What will be lost. */
  children: ReactNode;
};

/** Confirms a deletion, and leaves the page of what was deleted. */
export function DeleteDialog({ kind, id, mutation, onClose, children }: DeleteDialogProps) {
  const [path, navigate] = useLocation();
  async function remove() {
    await mutate(mutation, { id });
    if (path.endsWith(id)) navigate(`/automation/${kind}s`, { replace: true });
  }
  return (
    <FormDialog
      title={`Delete this ${kind}?`}
      submitLabel="Delete"
      isDestructive
      onSubmit={remove}
      onClose={onClose}
    >
      <p>{children}</p>
    </FormDialog>
  );
}
