import { ApolloClient, ApolloLink, HttpLink, InMemoryCache } from "@apollo/client";
import { ErrorLink } from "@apollo/client/link/error";
import { GraphQLWsLink } from "@apollo/client/link/subscriptions";
import { catchError, throwError, timeout } from "rxjs";
import { signOuts, socket } from "./connection";
import { ApiError, asApiError, offlineError } from "./errors";
import { fragments } from "./graphql";

const TIMEOUT_SECONDS = 90;

/** Fails a request that takes longer than its context's `timeoutSeconds`. */
const deadlineLink = new ApolloLink((operation, forward) => {
  const seconds: number = operation.getContext().timeoutSeconds ?? TIMEOUT_SECONDS;
  const message = `Roost did not answer within ${seconds} seconds.`;
  const error = () => new ApiError({ message, extensions: { code: "OFFLINE" } });
  return forward(operation).pipe(timeout({ first: seconds * 1000, with: () => throwError(error) }));
});

/** Reports a failure that did not come from a server, such as a closed socket, as `OFFLINE`. */
const offlineLink = new ApolloLink((operation, forward) =>
  forward(operation).pipe(
    catchError((error) => {
      throw asApiError(error).code === "INTERNAL" && !error.errors ? offlineError() : error;
    }),
  ),
);

const signOutLink = new ErrorLink(({ error, operation }) => {
  const isRefused = asApiError(error).code === "UNAUTHENTICATED";
  if (isRefused && !operation.getContext().isSigningIn) signOuts.next();
});

export const client = new ApolloClient({
  cache: new InMemoryCache({
    fragments,
    // Merges objects without an id, such as `Instance.ssh`, of which screens select different parts.
    possibleTypes: { AnyType: [".+"] },
    typePolicies: { AnyType: { merge: true } },
  }),
  link: ApolloLink.from([signOutLink, offlineLink]).split(
    ({ operationType }) => operationType === "subscription",
    new GraphQLWsLink(socket),
    ApolloLink.from([deadlineLink, new HttpLink({ uri: "/graphql" })]),
  ),
  queryDeduplication: false, // a request that is under way may predate the event that asks anew
});
