import { createClient } from "graphql-ws";
import { useSyncExternalStore } from "react";
import { BehaviorSubject, distinctUntilChanged, filter, Subject, skip } from "rxjs";

const PING_EVERY_MS = 15_000;
const ANSWER_WITHIN_MS = 10_000;
const NORMAL_CLOSURE = 1000;
const FORBIDDEN = 4403;

const isOnline = new BehaviorSubject(true);

/** Emits when the socket is back after it was lost. */
export const reconnections = isOnline.pipe(distinctUntilChanged(), skip(1), filter(Boolean));

/** Emits when Roost no longer takes the cookie. */
export const signOuts = new Subject<void>();

/** Emits when the socket is refused, which a request over HTTP may not be. */
export const socketRefusals = new Subject<void>();

let deadline: number | undefined;

function expectAnswer() {
  clearTimeout(deadline);
  deadline = setTimeout(() => socket.terminate(), ANSWER_WITHIN_MS);
}

/** The page's one WebSocket. It is signed in by the cookie. */
export const socket = createClient({
  url: `${location.origin.replace("http", "ws")}/graphql`,
  retryAttempts: 0, // its own retries would send an old cursor, so `follow` does them
  keepAlive: PING_EVERY_MS,
  on: {
    connecting: expectAnswer,
    ping: (received) => received || expectAnswer(),
    message: () => clearTimeout(deadline),
    connected: () => isOnline.next(true),
    error: () => isOnline.next(false),
    closed: (event) => {
      clearTimeout(deadline);
      const { code } = event as CloseEvent;
      if (code === FORBIDDEN) socketRefusals.next();
      else if (code !== NORMAL_CLOSURE) isOnline.next(false);
    },
  },
});

addEventListener("offline", () => socket.terminate());

function subscribe(notify: () => void) {
  const subscription = isOnline.subscribe(notify);
  return () => subscription.unsubscribe();
}

export function useIsOnline(): boolean {
  return useSyncExternalStore(subscribe, () => isOnline.value);
}
