import "./Menu.css";
import { Ellipsis, type LucideIcon } from "lucide-react";
import { type ReactNode, useId } from "react";
import { reportFailure } from "./Toasts";

type MenuProps = { label: string; trigger?: ReactNode; children: ReactNode };

/** A button that opens a list of `MenuItem`s. Render their dialogs beside it, not in it. */
export function Menu({ label, trigger, children }: MenuProps) {
  const id = useId();
  return (
    <>
      <button
        type="button"
        className={trigger ? "button quiet menu-trigger" : "button quiet icon-only"}
        aria-label={label}
        popoverTarget={id}
      >
        {trigger ?? <Ellipsis />}
      </button>
      <div id={id} className="menu" popover="auto">
        {children}
      </div>
    </>
  );
}

type MenuItemProps = {
  icon: LucideIcon;
  isDestructive?: boolean;
  onSelect: () => unknown;
  children: ReactNode;
};

export function MenuItem({ icon: Icon, isDestructive, onSelect, children }: MenuItemProps) {
  return (
    <button
      type="button"
      className={isDestructive ? "menu-item destructive" : "menu-item"}
      onClick={(event) => {
        event.currentTarget.closest<HTMLElement>("[popover]")?.hidePopover();
        Promise.resolve(onSelect()).catch(reportFailure);
      }}
    >
      <Icon />
      {children}
    </button>
  );
}
