import "./Fold.css";
import { ChevronRight, CircleSlash, CircleX, LoaderCircle, type LucideIcon } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { WorkStatus } from "../../generated/graphql";

const STATE_ICONS = {
  RUNNING: <LoaderCircle className="spin" role="img" aria-label="running" />,
  FAILED: <CircleX className="fold-failed" role="img" aria-label="failed" />,
  CANCELLED: <CircleSlash role="img" aria-label="cancelled" />,
  COMPLETED: null,
};

type FoldProps = {
  icon: LucideIcon;
  title: string;
  preview?: string;
  state?: WorkStatus;
  children: ReactNode;
};

/** One line that unfolds. Its content is rendered only while it is open. */
export function Fold({ icon: Icon, title, preview, state = "COMPLETED", children }: FoldProps) {
  const [isOpen, setIsOpen] = useState(false);
  return (
    <details className="fold" onToggle={({ currentTarget }) => setIsOpen(currentTarget.open)}>
      <summary>
        <Icon />
        <span className="fold-title truncate">{title}</span>
        {preview && <span className="truncate">{preview.slice(0, 200)}</span>}
        {STATE_ICONS[state]}
        <ChevronRight className="fold-arrow" />
      </summary>
      {isOpen && <div className="fold-content stack tight">{children}</div>}
    </details>
  );
}

/** Text of any length, in a box that scrolls. */
export function Output({ label, text }: { label: string; text: string }) {
  return (
    <>
      <p className="muted small">{label}</p>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it */}
      <pre className="fold-output" tabIndex={0}>
        {text}
      </pre>
    </>
  );
}
