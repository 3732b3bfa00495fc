import type { OperationVariables, TypedDocumentNode } from "@apollo/client";
import { skipToken, useQuery } from "@apollo/client/react";
import { useEffect, useEffectEvent, useState } from "react";
import { filter, merge, throttle } from "rxjs";
import { type Change, changes, concerns, generalChanges, type Interest } from "./changes";
import { type ApiError, asApiError } from "./errors";

const SHORTEST_PAUSE_MS = 200;
const PAUSE_PER_REQUEST_TIME = 3;

export type Loaded<Data> = {
  /** The latest answer. It stays while the next one loads, and if that fails. */
  data: Data | undefined;
  error: ApiError | undefined;
  retry: () => void;
};

/**
 * Runs a query, and runs it again after each event of interest. Events that come during a request
 * or the pause after it lead to one more request, so a burst costs little. Null variables skip it.
 */
export function useLiveQuery<Data, Variables extends OperationVariables>(
  query: TypedDocumentNode<Data, Variables>,
  variables: NoInfer<Variables> | null,
  interest: Interest = {},
): Loaded<Data> {
  const result = useQuery<Data, OperationVariables>(
    query as TypedDocumentNode<Data, OperationVariables>,
    variables
      ? { variables, fetchPolicy: "cache-and-network", nextFetchPolicy: "cache-first" }
      : skipToken,
  );
  const retry = () => (variables ? result.refetch().catch(() => {}) : undefined); // `error` has it
  const isOfInterest = useEffectEvent((change: Change) => concerns(interest, change));
  const refreshAndPause = useEffectEvent(async () => {
    const start = performance.now();
    await retry();
    const pause = Math.max(SHORTEST_PAUSE_MS, PAUSE_PER_REQUEST_TIME * (performance.now() - start));
    await new Promise((resume) => setTimeout(resume, pause));
  });
  useEffect(() => {
    const subscription = merge(generalChanges, changes.pipe(filter((each) => isOfInterest(each))))
      .pipe(throttle(() => refreshAndPause(), { leading: true, trailing: true }))
      .subscribe();
    return () => subscription.unsubscribe();
  }, []);
  const data = (result.data ?? result.previousData) as Data | undefined;
  return { data, error: result.error && asApiError(result.error), retry };
}

export const PAGE_SIZE = 50;

type Connection<Node> = {
  nodes: Node[];
  totalCount?: number;
  pageInfo: { hasNextPage: boolean; endCursor?: string | null };
};

export type Paging = {
  /** How many items the earlier pages hold. */
  offset: number;
  length: number;
  totalCount: number | undefined;
  next: (() => void) | undefined;
  previous: (() => void) | undefined;
};

export type LoadedPage<Node> = Loaded<Node[]> & { paging: Paging };

/** Keeps one page of a connection live. The query takes `$after`, and leaves `first` at 50. */
export function usePagedQuery<Data, Variables extends OperationVariables, Node>(
  query: TypedDocumentNode<Data, Variables>,
  variables: NoInfer<Variables> | null,
  select: (data: Data) => Connection<Node> | null | undefined,
  interest: Interest = {},
): LoadedPage<Node> {
  // A cursor belongs to its filters and order, so other variables begin at the first page.
  const key = JSON.stringify(variables);
  const [trail, setTrail] = useState({ key, cursors: [] as string[] });
  if (trail.key !== key) setTrail({ key, cursors: [] });
  const cursors = trail.key === key ? trail.cursors : [];
  const after = cursors.at(-1) ?? null;
  const loaded = useLiveQuery(query, variables && { ...variables, after }, interest);
  const connection = loaded.data && select(loaded.data);
  const end = connection?.pageInfo.hasNextPage && connection.pageInfo.endCursor;
  const go = (path: string[]) => () => setTrail({ key, cursors: path });
  return {
    ...loaded,
    data: loaded.data && (connection?.nodes ?? []),
    paging: {
      offset: cursors.length * PAGE_SIZE,
      length: connection?.nodes.length ?? 0,
      totalCount: connection?.totalCount,
      next: end && end !== after ? go([...cursors, end]) : undefined,
      previous: cursors.length ? go(cursors.slice(0, -1)) : undefined,
    },
  };
}
