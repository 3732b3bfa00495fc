import type { TypedDocumentNode } from "@apollo/client";
import { ApolloClient, ApolloLink, CombinedGraphQLErrors, HttpLink, InMemoryCache } from "@apollo/client";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import { createClient } from "graphql-ws";
import { useEffect, useEffectEvent, useState } from "react";
import { defer, map, retry, throwError, timer } from "rxjs";

const RETRIES = 60; // a second apart

// Its own retries would send the old cursor again, so `useStream` does them.
const socket = createClient({ url: `${location.origin.replace("http", "ws")}/graphql`, retryAttempts: 0 });

export const client = new ApolloClient({
  cache: new InMemoryCache(),
  link: ApolloLink.split(
    ({ operationType }) => operationType === "subscription",
    new GraphQLWsLink(socket),
    new HttpLink({ uri: "/graphql" }),
  ),
  queryDeduplication: false, // a request that is under way may predate the event that asks anew
});

/** A lost connection may come back. A refusal, such as of a revoked sign-in, is final. */
function isTemporary(error: Error): boolean {
  if (!CombinedGraphQLErrors.is(error)) return !error.message.includes("4403");
  return ["UNAVAILABLE", "RATE_LIMITED"].includes(String(error.errors[0]?.extensions?.code));
}

/**
 * Hands over each item once and in order, across lost connections. Alias the field as `item`.
 * Returns the error that has ended the stream, if one has.
 */
export function useStream<Item extends { cursor: string }, Variables extends { after?: string | null }>(
  query: TypedDocumentNode<{ item: Item }, Variables>,
  variables: Variables,
  onItem: (item: Item) => void,
): Error | undefined {
  const [failure, setFailure] = useState<Error>();
  const handle = useEffectEvent(onItem);
  const serialized = JSON.stringify(variables);
  useEffect(() => {
    const current: Variables = JSON.parse(serialized);
    let failures = 0;
    const stopCounting = socket.on("connected", () => (failures = 0));
    const stream = defer(() => client.subscribe({ query, variables: { ...current }, fetchPolicy: "no-cache" }))
      .pipe(
        map(({ data, error }) => {
          if (error || !data) throw error;
          current.after = data.item.cursor;
          failures = 0;
          return data.item;
        }),
        retry({ delay: (error) => (isTemporary(error) && ++failures <= RETRIES ? timer(1000) : throwError(() => error)) }),
      )
      .subscribe({ next: (item) => handle(item), error: setFailure });
    return () => {
      stopCounting();
      stream.unsubscribe();
    };
  }, [query, serialized]);
  return failure;
}
