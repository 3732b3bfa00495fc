import { filter, fromEvent, merge, Subject } from "rxjs";
import type { WorkspaceChangesSubscription } from "../generated/graphql";
import { reconnections } from "./connection";
import { graphql } from "./graphql";

// It selects only plain values, so the server executes and encodes an event once for all consoles.
export const WORKSPACE_CHANGES = graphql(`
  subscription WorkspaceChanges($workspaceId: ID!, $after: String, $kinds: [WorkspaceEventKind!]) {
    item: workspaceEvents(workspaceId: $workspaceId, after: $after, kinds: $kinds) {
      __typename
      cursor
      ... on ActionCardChanged { instanceId }
      ... on AgentChanged { instanceId }
      ... on AgentDeleted { instanceId }
      ... on AgentStatusChanged { instanceId }
      ... on EgressRefused { instanceId }
      ... on InstanceConfigChanged { instanceId }
      ... on InstanceConfigRolledBack { instanceId }
      ... on InstanceDeleted { instanceId }
      ... on InstanceOperationChanged { instanceId }
      ... on InstanceStatusChanged { instanceId }
      ... on InstanceUpdated { instanceId }
      ... on LoopChanged { instanceId }
      ... on LoopDeleted { instanceId }
      ... on ScheduleChanged { instanceId }
      ... on ScheduleDeleted { instanceId }
      ... on SessionChanged { instanceId }
      ... on SessionDeleted { instanceId }
      ... on SshStateChanged { instanceId }
      ... on TaskChanged { instanceId }
      ... on TaskDeleted { instanceId }
      ... on WebhookChanged { instanceId }
      ... on WebhookDeleted { instanceId }
      ... on WebhookDelivered { instanceId }
    }
  }
`);

export type Change = WorkspaceChangesSubscription["item"];

/** Which events concern a screen. An event about another instance does not. */
export type Interest = { on?: readonly Change["__typename"][]; instanceId?: string | undefined };

/** The events of the workspace that is open. */
export const changes = new Subject<Change>();

/** Emits after this page has changed something. Users, tokens and credentials have no events. */
export const ownChanges = new Subject<void>();

/** Emits when anything on the screen may be out of date. */
export const generalChanges = merge(
  ownChanges,
  reconnections,
  changes.pipe(filter((change) => change.__typename === "WorkspaceChanged")),
  fromEvent(document, "visibilitychange").pipe(filter(() => !document.hidden)),
);

export function concerns({ on = [], instanceId }: Interest, change: Change): boolean {
  const isElsewhere = instanceId && "instanceId" in change && change.instanceId !== instanceId;
  return on.includes(change.__typename) && !isElsewhere;
}
