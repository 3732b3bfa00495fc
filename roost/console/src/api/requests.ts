import type { DefaultContext, OperationVariables, TypedDocumentNode } from "@apollo/client";
import { ownChanges } from "./changes";
import { client } from "./client";
import { asApiError } from "./errors";

type Document<Data> = TypedDocumentNode<Data, OperationVariables>;

/** Runs a query once, past the cache. It rejects with an `ApiError`. */
export async function read<Data, Variables extends OperationVariables>(
  query: TypedDocumentNode<Data, Variables>,
  variables: NoInfer<Variables>,
  context: DefaultContext = {},
): Promise<Data> {
  const options = { query: query as Document<Data>, variables, context };
  const { data } = await client.query({ ...options, fetchPolicy: "no-cache" }).catch(rethrow);
  return data as Data;
}

/**
 * Runs a mutation, and then the screen's queries. It rejects with an `ApiError`. With `isFrequent`
 * in its context, as for a keystroke, it leaves the queries to the workspace's events.
 */
export async function mutate<Data, Variables extends OperationVariables>(
  mutation: TypedDocumentNode<Data, Variables>,
  variables: NoInfer<Variables>,
  context: DefaultContext = {},
): Promise<Data> {
  // Past the cache, which would keep the arguments and so any secret.
  const options = { mutation: mutation as Document<Data>, variables, context };
  const { data } = await client.mutate({ ...options, fetchPolicy: "no-cache" }).catch(rethrow);
  if (!context.isFrequent) ownChanges.next();
  return data as Data;
}

function rethrow(error: unknown): never {
  throw asApiError(error);
}
