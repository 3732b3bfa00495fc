import type { OperationVariables, TypedDocumentNode } from "@apollo/client";
import { useEffect, useEffectEvent, useState } from "react";
import { defer, map, type Observable, race, retry, throwError, timer } from "rxjs";
import { client } from "./client";
import { reconnections } from "./connection";
import { type ApiError, asApiError } from "./errors";

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4000;

/** Subscribes again after a temporary failure, with jittered backoff. */
export function retryWhileTemporary<T>() {
  return retry<T>({
    resetOnSuccess: true,
    delay: (cause, attempt) => {
      const error = asApiError(cause);
      if (!error.isTemporary) return throwError(() => error);
      const longest = Math.min(FIRST_RETRY_MS * 2 ** attempt, LONGEST_RETRY_MS);
      return race(timer(longest * (0.5 + Math.random() / 2)), reconnections);
    },
  });
}

/** Starts over from a new cursor when the old one is of no use, as after a restore. */
export function restartOnStaleCursor<T>() {
  return retry<T>({
    delay: (error) =>
      asApiError(error).reason?.startsWith("CURSOR_") ? timer(500) : throwError(() => error),
  });
}

/**
 * Emits each item of a subscription once and in order, across lost connections, by resuming from
 * the last item's cursor. The operation calls its field `item`, and takes `$after`.
 */
export function follow<Item extends object, Variables extends OperationVariables>(
  query: TypedDocumentNode<{ item: Item }, Variables>,
  variables: NoInfer<Variables>,
): Observable<Item> {
  return defer(() => {
    let current = variables;
    return defer(() =>
      client.subscribe({ query, variables: current, fetchPolicy: "no-cache" }),
    ).pipe(
      map(({ data, error }) => {
        if (error || !data) throw error;
        if ("cursor" in data.item) current = { ...variables, after: data.item.cursor };
        return data.item;
      }),
      retryWhileTemporary(),
    );
  });
}

export type StreamState = { error?: ApiError; isComplete?: boolean };

/** Follows a subscription while the component is shown. Null variables leave it unopened. */
export function useStream<Item extends object, Variables extends OperationVariables>(
  query: TypedDocumentNode<{ item: Item }, Variables>,
  variables: NoInfer<Variables> | null,
  onItem: (item: Item) => void,
): StreamState {
  const [state, setState] = useState<StreamState>({});
  const handle = useEffectEvent(onItem);
  const serialized = variables && JSON.stringify(variables);
  useEffect(() => {
    if (!serialized) return;
    setState({});
    const subscription = follow(query, JSON.parse(serialized)).subscribe({
      next: (item) => handle(item),
      error: (error) => setState({ error: asApiError(error) }),
      complete: () => setState({ isComplete: true }),
    });
    return () => subscription.unsubscribe();
  }, [query, serialized]);
  return state;
}
