import { useSyncExternalStore } from "react";
import { interval, share } from "rxjs";
import { formatDateTime, formatRelative } from "./format";

const ticks = interval(20_000).pipe(share());

function subscribe(notify: () => void) {
  const subscription = ticks.subscribe(notify);
  return () => subscription.unsubscribe();
}

/** A moment relative to now, which keeps up with the clock. Its tooltip has the date. */
export function Time({ value }: { value: string }) {
  const text = useSyncExternalStore(subscribe, () => formatRelative(value, Date.now()));
  return (
    <time dateTime={value} title={formatDateTime(value)}>
      {text}
    </time>
  );
}
