/* eslint-disable */
import * as types from './graphql';
import type { TypedDocumentNode as DocumentNode } from '@graphql-typed-document-node/core';

/**
 * Map of all GraphQL operations in the project.
 *
 * This map has several performance disadvantages:
 * 1. It is not tree-shakeable, so it will include all operations in the project.
 * 2. It is not minifiable, so the string of a GraphQL query will be multiple times inside the bundle.
 * 3. It does not support dead code elimination, so it will add unused operations.
 *
 * Therefore it is highly recommended to use the babel or swc plugin for production.
 * Learn more about it here: https://the-guild.dev/graphql/codegen/plugins/presets/preset-client#reducing-bundle-size
 */
type Documents = {
    "\n  mutation Open($instanceId: ID!) {\n    resolveSession(input: { instanceId: $instanceId }) { id eventCursor messages(last: 50) { nodes { ...Shown } } }\n  }\n": typeof types.OpenDocument,
    "\n  subscription Events($id: ID!, $after: String) {\n    item: sessionEvents(sessionId: $id, after: $after) {\n      __typename\n      cursor\n      ... on TextDelta { messageId offset text }\n      ... on MessageCreated { message { ...Shown } }\n      ... on MessageUpdated { message { ...Shown } }\n      ... on TurnEnded { turnId turnStatus error }\n    }\n  }\n": typeof types.EventsDocument,
    "mutation Send($input: SendMessageInput!) { sendMessage(input: $input) { id } }": typeof types.SendDocument,
    "mutation Cancel($id: ID!) { cancelTurn(id: $id) { id } }": typeof types.CancelDocument,
    "\n  query Fleet($id: ID!) {\n    instances(workspaceId: $id, first: 200) {\n      nodes { id displayName status statusReason ssh { state } }\n    }\n    sshOverview { connected connecting reconnecting failed disconnected }\n    usage(filter: { workspaceId: $id }) {\n      totals { totalTokens costUsd }\n      days { date totals { totalTokens } }\n    }\n  }\n": typeof types.FleetDocument,
    "\n  subscription Changes($id: ID!, $after: String) {\n    item: workspaceEvents(\n      workspaceId: $id\n      after: $after\n      kinds: [INSTANCE_STATUS_CHANGED, SSH_STATE_CHANGED, INSTANCE_DELETED, SESSION_CHANGED]\n    ) { cursor }\n  }\n": typeof types.ChangesDocument,
    "\n  subscription Log($instanceId: ID!, $after: String) {\n    item: instanceLogs(instanceId: $instanceId, tail: 50, after: $after) { cursor lines { text } }\n  }\n": typeof types.LogDocument,
    "\n  fragment Shown on Message {\n    id role status isWithdrawn text\n    turn { id status error }\n    content {\n      __typename\n      ... on ToolStatusContent { tool arguments state output }\n      ... on ActionCardContent { title description isOpen selectedActionId actions { id label } }\n    }\n  }\n": typeof types.ShownFragmentDoc,
    "mutation Respond($input: RespondToActionInput!) { respondToAction(input: $input) { id } }": typeof types.RespondDocument,
    "\n  query Viewer {\n    workspaces(first: 1) { nodes { id name eventCursor } }\n  }\n": typeof types.ViewerDocument,
    "\n  mutation Login($input: LoginInput!) {\n    login(input: $input) { expiresAt }\n  }\n": typeof types.LoginDocument,
};
const documents: Documents = {
    "\n  mutation Open($instanceId: ID!) {\n    resolveSession(input: { instanceId: $instanceId }) { id eventCursor messages(last: 50) { nodes { ...Shown } } }\n  }\n": types.OpenDocument,
    "\n  subscription Events($id: ID!, $after: String) {\n    item: sessionEvents(sessionId: $id, after: $after) {\n      __typename\n      cursor\n      ... on TextDelta { messageId offset text }\n      ... on MessageCreated { message { ...Shown } }\n      ... on MessageUpdated { message { ...Shown } }\n      ... on TurnEnded { turnId turnStatus error }\n    }\n  }\n": types.EventsDocument,
    "mutation Send($input: SendMessageInput!) { sendMessage(input: $input) { id } }": types.SendDocument,
    "mutation Cancel($id: ID!) { cancelTurn(id: $id) { id } }": types.CancelDocument,
    "\n  query Fleet($id: ID!) {\n    instances(workspaceId: $id, first: 200) {\n      nodes { id displayName status statusReason ssh { state } }\n    }\n    sshOverview { connected connecting reconnecting failed disconnected }\n    usage(filter: { workspaceId: $id }) {\n      totals { totalTokens costUsd }\n      days { date totals { totalTokens } }\n    }\n  }\n": types.FleetDocument,
    "\n  subscription Changes($id: ID!, $after: String) {\n    item: workspaceEvents(\n      workspaceId: $id\n      after: $after\n      kinds: [INSTANCE_STATUS_CHANGED, SSH_STATE_CHANGED, INSTANCE_DELETED, SESSION_CHANGED]\n    ) { cursor }\n  }\n": types.ChangesDocument,
    "\n  subscription Log($instanceId: ID!, $after: String) {\n    item: instanceLogs(instanceId: $instanceId, tail: 50, after: $after) { cursor lines { text } }\n  }\n": types.LogDocument,
    "\n  fragment Shown on Message {\n    id role status isWithdrawn text\n    turn { id status error }\n    content {\n      __typename\n      ... on ToolStatusContent { tool arguments state output }\n      ... on ActionCardContent { title description isOpen selectedActionId actions { id label } }\n    }\n  }\n": types.ShownFragmentDoc,
    "mutation Respond($input: RespondToActionInput!) { respondToAction(input: $input) { id } }": types.RespondDocument,
    "\n  query Viewer {\n    workspaces(first: 1) { nodes { id name eventCursor } }\n  }\n": types.ViewerDocument,
    "\n  mutation Login($input: LoginInput!) {\n    login(input: $input) { expiresAt }\n  }\n": types.LoginDocument,
};

/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 *
 *
 * @example
 * ```ts
 * const query = graphql(`query GetUser($id: ID!) { user(id: $id) { name } }`);
 * ```
 *
 * The query argument is unknown!
 * Please regenerate the types.
 */
export function graphql(source: string): unknown;

/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  mutation Open($instanceId: ID!) {\n    resolveSession(input: { instanceId: $instanceId }) { id eventCursor messages(last: 50) { nodes { ...Shown } } }\n  }\n"): (typeof documents)["\n  mutation Open($instanceId: ID!) {\n    resolveSession(input: { instanceId: $instanceId }) { id eventCursor messages(last: 50) { nodes { ...Shown } } }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  subscription Events($id: ID!, $after: String) {\n    item: sessionEvents(sessionId: $id, after: $after) {\n      __typename\n      cursor\n      ... on TextDelta { messageId offset text }\n      ... on MessageCreated { message { ...Shown } }\n      ... on MessageUpdated { message { ...Shown } }\n      ... on TurnEnded { turnId turnStatus error }\n    }\n  }\n"): (typeof documents)["\n  subscription Events($id: ID!, $after: String) {\n    item: sessionEvents(sessionId: $id, after: $after) {\n      __typename\n      cursor\n      ... on TextDelta { messageId offset text }\n      ... on MessageCreated { message { ...Shown } }\n      ... on MessageUpdated { message { ...Shown } }\n      ... on TurnEnded { turnId turnStatus error }\n    }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "mutation Send($input: SendMessageInput!) { sendMessage(input: $input) { id } }"): (typeof documents)["mutation Send($input: SendMessageInput!) { sendMessage(input: $input) { id } }"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "mutation Cancel($id: ID!) { cancelTurn(id: $id) { id } }"): (typeof documents)["mutation Cancel($id: ID!) { cancelTurn(id: $id) { id } }"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  query Fleet($id: ID!) {\n    instances(workspaceId: $id, first: 200) {\n      nodes { id displayName status statusReason ssh { state } }\n    }\n    sshOverview { connected connecting reconnecting failed disconnected }\n    usage(filter: { workspaceId: $id }) {\n      totals { totalTokens costUsd }\n      days { date totals { totalTokens } }\n    }\n  }\n"): (typeof documents)["\n  query Fleet($id: ID!) {\n    instances(workspaceId: $id, first: 200) {\n      nodes { id displayName status statusReason ssh { state } }\n    }\n    sshOverview { connected connecting reconnecting failed disconnected }\n    usage(filter: { workspaceId: $id }) {\n      totals { totalTokens costUsd }\n      days { date totals { totalTokens } }\n    }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  subscription Changes($id: ID!, $after: String) {\n    item: workspaceEvents(\n      workspaceId: $id\n      after: $after\n      kinds: [INSTANCE_STATUS_CHANGED, SSH_STATE_CHANGED, INSTANCE_DELETED, SESSION_CHANGED]\n    ) { cursor }\n  }\n"): (typeof documents)["\n  subscription Changes($id: ID!, $after: String) {\n    item: workspaceEvents(\n      workspaceId: $id\n      after: $after\n      kinds: [INSTANCE_STATUS_CHANGED, SSH_STATE_CHANGED, INSTANCE_DELETED, SESSION_CHANGED]\n    ) { cursor }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  subscription Log($instanceId: ID!, $after: String) {\n    item: instanceLogs(instanceId: $instanceId, tail: 50, after: $after) { cursor lines { text } }\n  }\n"): (typeof documents)["\n  subscription Log($instanceId: ID!, $after: String) {\n    item: instanceLogs(instanceId: $instanceId, tail: 50, after: $after) { cursor lines { text } }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  fragment Shown on Message {\n    id role status isWithdrawn text\n    turn { id status error }\n    content {\n      __typename\n      ... on ToolStatusContent { tool arguments state output }\n      ... on ActionCardContent { title description isOpen selectedActionId actions { id label } }\n    }\n  }\n"): (typeof documents)["\n  fragment Shown on Message {\n    id role status isWithdrawn text\n    turn { id status error }\n    content {\n      __typename\n      ... on ToolStatusContent { tool arguments state output }\n      ... on ActionCardContent { title description isOpen selectedActionId actions { id label } }\n    }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "mutation Respond($input: RespondToActionInput!) { respondToAction(input: $input) { id } }"): (typeof documents)["mutation Respond($input: RespondToActionInput!) { respondToAction(input: $input) { id } }"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  query Viewer {\n    workspaces(first: 1) { nodes { id name eventCursor } }\n  }\n"): (typeof documents)["\n  query Viewer {\n    workspaces(first: 1) { nodes { id name eventCursor } }\n  }\n"];
/**
 * The graphql function is used to parse GraphQL queries into a document that can be used by GraphQL clients.
 */
export function graphql(source: "\n  mutation Login($input: LoginInput!) {\n    login(input: $input) { expiresAt }\n  }\n"): (typeof documents)["\n  mutation Login($input: LoginInput!) {\n    login(input: $input) { expiresAt }\n  }\n"];

export function graphql(source: string) {
  return (documents as any)[source] ?? {};
}

export type DocumentType<TDocumentNode extends DocumentNode<any, any>> = TDocumentNode extends DocumentNode<  infer TType,  any>  ? TType  : never;