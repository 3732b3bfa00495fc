import "./InboxItem.css";
import type { ReactNode } from "react";
import { Button, ButtonLink } from "../../ui/Button";

type InboxItemProps = { title: string; action: string; children?: ReactNode } & (
  | { href: string }
  | { onClick: () => void }
);

/** One thing that waits, with the button that leads to it. */
export function InboxItem({ title, action, children, ...target }: InboxItemProps) {
  return (
    <li>
      <div className="grow">
        <p className="inbox-item-title">{title}</p>
        <p className="muted small">{children}</p>
      </div>
      {"href" in target ? (
        <ButtonLink small {...target}>
          {action}
        </ButtonLink>
      ) : (
        <Button small {...target}>
          {action}
        </Button>
      )}
    </li>
  );
}
