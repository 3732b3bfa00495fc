import { ApolloClient, ApolloLink, HttpLink, InMemoryCache } from "@apollo/client";
import type { TypedDocumentNode } from "@apollo/client";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import { createClient } from "graphql-ws";
import { useEffect, useEffectEvent } from "react";
import { defer, repeat, tap } from "rxjs";

// Its own retries would send the old cursor again, so `useStream` does them.
const socket = createClient({ url: `${location.origin.replace("http", "ws")}/graphql`, retryAttempts: 0 });

export const client = new ApolloClient({
  cache: new InMemoryCache(),
  link: ApolloLink.split(
    ({ operationType }) => operationType === "subscription",
    new GraphQLWsLink(socket),
    new HttpLink({ uri: "/graphql" }),
  ),
});

/** Hands over each item once and in order, across lost connections. Alias the field as `item`. */
export function useStream<Item extends { cursor: string }, Variables extends { after?: string | null }>(
  query: TypedDocumentNode<{ item: Item }, Variables>,
  variables: Variables,
  onItem: (item: Item) => void,
) {
  const handle = useEffectEvent(onItem);
  useEffect(() => {
    let after = variables.after;
    const stream = defer(() => client.subscribe({ query, variables: { ...variables, after }, fetchPolicy: "no-cache" }))
      .pipe(
        tap(({ data }) => (after = data?.item.cursor ?? after)),
        repeat({ delay: 1000 }),
      )
      .subscribe(({ data }) => data && handle(data.item));
    return () => stream.unsubscribe();
  }, [query, JSON.stringify(variables)]);
}
