import "./Button.css";
import { Check, Copy, LoaderCircle, type LucideIcon } from "lucide-react";
import { type ComponentProps, useState } from "react";
import { Link } from "wouter";
import { reportFailure } from "./Toasts";

type Look = {
  variant?: "primary" | "secondary" | "quiet" | "danger";
  icon?: LucideIcon;
  /** The name of a button that shows only its icon. */
  label?: string;
  small?: boolean;
};

function attributesOf({ variant = "secondary", label, small }: Look) {
  const className = `button ${variant}${small ? " small" : ""}${label ? " icon-only" : ""}`;
  return { className, "aria-label": label, title: label };
}

type ButtonProps = Look &
  Omit<ComponentProps<"button">, "onClick"> & {
    isBusy?: boolean;
    /** If it returns a promise, the button is busy meanwhile, and a failure is shown. */
    onClick?: () => unknown;
  };

export function Button(props: ButtonProps) {
  const { variant, icon: Icon, label, small, isBusy, onClick, children, ...rest } = props;
  const [isRunning, setIsRunning] = useState(false);
  const busy = isBusy || isRunning;
  return (
    <button
      type="button"
      {...attributesOf(props)}
      aria-disabled={busy || undefined} // unlike `disabled`, this keeps the focus
      onClick={(event) => {
        if (busy) return event.preventDefault();
        const result = onClick?.();
        if (!(result instanceof Promise)) return;
        setIsRunning(true);
        result.catch(reportFailure).finally(() => setIsRunning(false));
      }}
      {...rest}
    >
      {busy ? <LoaderCircle className="spin" /> : Icon && <Icon />}
      {children}
    </button>
  );
}

type ButtonLinkProps = Look &
  ComponentProps<"a"> & {
    href: string;
    /** For an address of the server's that is not a screen, such as a download. */
    isOutside?: boolean;
  };

export function ButtonLink(props: ButtonLinkProps) {
  const { variant, icon: Icon, label, small, isOutside, children, ref, ...rest } = props;
  const Anchor = isOutside ? "a" : Link;
  return (
    <Anchor {...attributesOf(props)} {...rest}>
      {Icon && <Icon />}
      {children}
    </Anchor>
  );
}

export function CopyButton({ text, label = "Copy" }: { text: string; label?: string }) {
  const [isCopied, setIsCopied] = useState(false);
  async function copy() {
    if (!navigator.clipboard) throw new Error("Copying needs HTTPS. Select the text instead.");
    await navigator.clipboard.writeText(text);
    setIsCopied(true);
    setTimeout(() => setIsCopied(false), 1500);
  }
  const look = isCopied ? { icon: Check, label: "Copied" } : { icon: Copy, label };
  return <Button variant="quiet" small {...look} onClick={copy} />;
}
