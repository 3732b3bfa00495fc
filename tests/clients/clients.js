// Each client as its own documents set it up: given the address and the headers, with nothing tuned.
// `run` gives an operation's data. `watch` calls `sink` with a subscription's, and returns how to stop.
import { createHash } from "node:crypto";
import { ApolloClient, HttpLink, InMemoryCache, ApolloLink, gql } from "@apollo/client";
import { BatchHttpLink } from "@apollo/client/link/batch-http";
import { PersistedQueryLink } from "@apollo/client/link/persisted-queries";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import { Client, cacheExchange, fetchExchange } from "@urql/core";
import { persistedExchange } from "@urql/exchange-persisted";
import { GraphQLClient } from "graphql-request";
import { createClient as createSseClient } from "graphql-sse";
import { createClient as createSocketClient } from "graphql-ws";
import relay from "relay-runtime";

const kindOf = (query) => query.trim().split(" ")[0];
const sha256 = (text) => createHash("sha256").update(text).digest("hex");

export const socketClient = (url, headers, more) =>
  createSocketClient({ url: url.replace("http", "ws"), connectionParams: headers, ...more });

function dataOf({ data, error, errors }) {
  if (error || errors) throw error ?? new Error(JSON.stringify(errors));
  return data;
}

function apollo(link, { subscribes = true } = {}) {
  const client = new ApolloClient({ link, cache: new InMemoryCache() });
  const run = async (text, variables) =>
    dataOf(
      await (kindOf(text) === "query"
        ? client.query({ query: gql(text), variables })
        : client.mutate({ mutation: gql(text), variables })),
    );
  const watch = (text, variables, sink) => {
    const subscription = client.subscribe({ query: gql(text), variables }).subscribe(sink);
    return () => subscription.unsubscribe();
  };
  return subscribes ? { run, watch } : { run };
}

function urql(url, headers, ...exchanges) {
  const client = new Client({
    url,
    exchanges: [cacheExchange, ...exchanges, fetchExchange],
    fetchOptions: { headers },
    fetchSubscriptions: true,
  });
  return {
    run: async (text, variables) => dataOf(await client[kindOf(text)](text, variables)),
    watch: (text, variables, sink) => client.subscription(text, variables).subscribe(sink.next).unsubscribe,
  };
}

async function relayClient(url, headers) {
  const post = async ({ text }, variables) => {
    const body = JSON.stringify({ query: text, variables });
    const options = { method: "POST", headers: { ...headers, "content-type": "application/json" }, body };
    return (await fetch(url, options)).json();
  };
  const socket = socketClient(url, headers);
  const subscribe = ({ text }, variables) =>
    relay.Observable.create((sink) => socket.subscribe({ query: text, variables }, sink));
  const environment = new relay.Environment({ network: relay.Network.create(post, subscribe) });
  const compiled = async (text) =>
    (await import(`./__generated__/${text.match(/operations\w+/)[0]}.graphql.js`)).default;
  return {
    async run(text, variables) {
      const operation = await compiled(text);
      if (kindOf(text) === "query") return relay.fetchQuery(environment, operation, variables).toPromise();
      return new Promise((onCompleted, onError) =>
        relay.commitMutation(environment, { mutation: operation, variables, onCompleted, onError }),
      );
    },
    async watch(text, variables, sink) {
      const options = { variables, onNext: (data) => sink.next({ data }), onError: sink.error };
      return relay.requestSubscription(environment, { subscription: await compiled(text), ...options }).dispose;
    },
  };
}

const isSubscription = ({ operationType }) => operationType === "subscription";
const persisted = (uri, headers, options) =>
  apollo(new PersistedQueryLink({ sha256, ...options }).concat(new HttpLink({ uri, headers })));

export const CLIENTS = {
  "Apollo, with multipart subscriptions": (uri, headers) => apollo(new HttpLink({ uri, headers })),
  "Apollo, with graphql-ws": (uri, headers) =>
    apollo(
      ApolloLink.split(isSubscription, new GraphQLWsLink(socketClient(uri, headers)), new HttpLink({ uri, headers })),
    ),
  "Apollo, in batches": (uri, headers) => apollo(new BatchHttpLink({ uri, headers }), { subscribes: false }),
  "Apollo, persisted by GET": (uri, headers) => persisted(uri, headers, { useGETForHashedQueries: true }),
  "Apollo, persisted by POST": persisted,
  urql,
  "urql, persisted": (url, headers) => urql(url, headers, persistedExchange()),
  Relay: relayClient,
  "graphql-request": (url, headers) => ({
    run: (text, variables) => new GraphQLClient(url, { headers }).request(text, variables),
  }),
  "graphql-request, in batches": (url, headers) => ({
    run: async (document, variables) =>
      (await new GraphQLClient(url, { headers }).batchRequests([{ document: "{ __typename }" }, { document, variables }]))[1].data,
  }),
  "graphql-sse": (url, headers) => {
    const client = createSseClient({ url, headers });
    return {
      run: async (query, variables) => dataOf((await Array.fromAsync(client.iterate({ query, variables })))[0]),
      watch: (query, variables, sink) => client.subscribe({ query, variables }, sink),
    };
  },
};

/** Collect a subscription's events up to the first that `isLast` accepts, and then stop it. */
export async function eventsUntil(client, query, variables, isLast) {
  const events = [];
  const { promise, resolve, reject } = Promise.withResolvers();
  let isOver = false;
  const next = (result) => {
    if (isOver) return;
    if (!result.data) return reject(result.error ?? new Error(JSON.stringify(result)));
    events.push(result.data.turnEvents);
    if ((isOver = isLast(events.at(-1)))) resolve();
  };
  const stop = await client.watch(query, variables, { next, error: reject, complete() {} });
  await promise;
  stop();
  return events;
}
