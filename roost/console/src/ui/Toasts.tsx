import "./Toasts.css";
import { X } from "lucide-react";
import { useEffect, useState } from "react";
import { Subject } from "rxjs";
import { asApiError } from "../api/errors";
import { ServerText } from "./Notice";

type Toast = { text: string; isFailure: boolean };

const SHOWN_MS = 5000;
const MOST_SHOWN = 4;
const toasts = new Subject<Toast>();

/** Confirms something whose effect the screen does not show. */
export function toast(text: string) {
  toasts.next({ text, isFailure: false });
}

/** Shows a failure that has no place of its own, until it is dismissed. */
export function reportFailure(error: unknown) {
  toasts.next({ text: asApiError(error).message, isFailure: true });
}

export function Toasts() {
  const [shown, setShown] = useState<Toast[]>([]);
  useEffect(() => {
    const subscription = toasts.subscribe((toast) => {
      setShown((all) =>
        [...all.filter(({ text }) => text !== toast.text), toast].slice(-MOST_SHOWN),
      );
      if (!toast.isFailure) setTimeout(() => setShown(without(toast)), SHOWN_MS);
    });
    return () => subscription.unsubscribe();
  }, []);
  return (
    <div className="toasts" aria-live="polite">
      {shown.map((toast) => (
        <div key={toast.text} className={toast.isFailure ? "toast failure" : "toast"}>
          <p className="grow">
            <ServerText text={toast.text} />
          </p>
          <button
            type="button"
            className="button quiet small icon-only"
            aria-label="Dismiss"
            onClick={() => setShown(without(toast))}
          >
            <X />
          </button>
        </div>
      ))}
    </div>
  );
}

const without = (toast: Toast) => (all: Toast[]) => all.filter((each) => each !== toast);
