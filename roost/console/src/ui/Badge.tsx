import "./Badge.css";
import type { ReactNode } from "react";
import { labelOf } from "./format";

export type Tone = "neutral" | "good" | "busy" | "warning" | "bad";

export function Badge({ tone = "neutral", children }: { tone?: Tone; children: ReactNode }) {
  return <span className={`badge ${tone}`}>{children}</span>;
}

const STATUSES: Record<Exclude<Tone, "neutral">, RegExp> = {
  good: /^(CONNECTED|COMPLETED|SUCCEEDED|READY|UP|OK|(TEST_)?DELIVERED|ALLOWED|OPEN)$/,
  warning: /^(RECONNECTING|HELD|NEAR|PAUSED|NEEDS_REWORK|WAITING)$/,
  bad: /^(FAILED|DOWN|REACHED|DENIED|REJECTED.*)$/,
  busy: /ING$/,
};

function toneOf(status: string): Tone {
  const found = Object.entries(STATUSES).find(([, pattern]) => pattern.test(status));
  return (found?.[0] as Tone | undefined) ?? "neutral";
}

/** A value of one of the API's status enums, as a coloured dot and a word. */
export function Status({
  value,
  tone = toneOf(value),
}: {
  value: string;
  tone?: Tone | undefined;
}) {
  return <span className={`status ${tone}`}>{labelOf(value)}</span>;
}

/** An instance that runs is at rest, unlike a task that runs. */
export function InstanceStatus({ value }: { value: string }) {
  return <Status value={value} tone={value === "RUNNING" ? "good" : undefined} />;
}

/** How many things wait. It is not shown for none. */
export function Count({ value, of }: { value: number; of: string }) {
  if (!value) return null;
  return (
    <span className="count">
      {value > 99 ? "99+" : value}
      <span className="visually-hidden"> {of}</span>
    </span>
  );
}
