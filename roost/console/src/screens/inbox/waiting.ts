import { createContext, use, useEffect } from "react";
import { catchError, EMPTY, merge } from "rxjs";
import { changes, WORKSPACE_CHANGES } from "../../api/changes";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { follow } from "../../api/streams";
import { useSignedIn } from "../../app/viewer";

const OPEN_CARD_COUNT = graphql(`query OpenCardCount { openActionCards(first: 1) { totalCount } }`);

const UNREAD_SESSIONS = graphql(`
  query UnreadSessions($workspaceId: ID!, $userId: ID!) {
    sessions(workspaceId: $workspaceId, userId: $userId, first: 100) {
      nodes { id title unreadCount updatedAt }
    }
  }
`);

const FLEET_PROBLEMS = graphql(`
  query FleetProblems($workspaceId: ID!) {
    instances(workspaceId: $workspaceId, statuses: [FAILED]) {
      totalCount
      nodes { id name displayName statusReason }
    }
  }
`);

const AUTOMATION_PROBLEMS = graphql(`
  query AutomationProblems($workspaceId: ID!) {
    schedules(workspaceId: $workspaceId, enabled: false, first: 200) { nodes { id name disabledReason } }
    webhooks(workspaceId: $workspaceId, first: 200) {
      nodes { id name disabledReason held: deliveries(statuses: [HELD], first: 1) { totalCount } }
    }
  }
`);

const QUOTAS_AND_TERMS = graphql(`
  query QuotasAndTerms($workspaceId: ID!) {
    quotas(workspaceId: $workspaceId, first: 200) {
      nodes { id instance { id displayName } user { id username } standing { state percentUsed resetsAt } }
    }
    legalDocuments { id kind version acceptedAt }
  }
`);

/** Each of these takes one of the 100 operations that a socket may have. */
const MAX_OTHER_WORKSPACES = 50;

/** Reads all that waits for the user, for the inbox and for the counts in the navigation. */
export function useWaitingQueries() {
  const { viewer, workspace } = useSignedIn();
  const inWorkspace = { workspaceId: workspace.id };
  useCardsOfOtherWorkspaces();
  const queries = {
    cards: useLiveQuery(
      OPEN_CARD_COUNT,
      {},
      { on: ["ActionCardChanged", "SessionDeleted", "InstanceDeleted"] },
    ),
    sessions: useLiveQuery(
      UNREAD_SESSIONS,
      { ...inWorkspace, userId: viewer.id },
      { on: ["SessionChanged", "SessionDeleted"] },
    ),
    fleet: useLiveQuery(
      FLEET_PROBLEMS,
      workspace.viewerPermissions.canManage ? inWorkspace : null,
      {
        on: ["InstanceStatusChanged", "InstanceDeleted"],
      },
    ),
    automation: useLiveQuery(AUTOMATION_PROBLEMS, inWorkspace, {
      on: [
        "ScheduleChanged",
        "ScheduleDeleted",
        "WebhookChanged",
        "WebhookDelivered",
        "WebhookDeleted",
      ],
    }),
    other: useLiveQuery(QUOTAS_AND_TERMS, inWorkspace, {
      on: ["QuotaChanged", "QuotaDeleted", "QuotaNeared", "QuotaReached"],
    }),
  };
  const { cards, sessions, fleet, automation, other } = queries;
  const webhooks = automation.data?.webhooks.nodes ?? [];
  const problems = {
    instances: fleet.data?.instances.nodes ?? [],
    schedules: automation.data?.schedules.nodes.filter((each) => each.disabledReason) ?? [],
    webhooks: webhooks.filter((each) => each.disabledReason || each.held.totalCount),
    quotas: other.data?.quotas.nodes.filter(({ standing }) => standing.state !== "OK") ?? [],
    documents: other.data?.legalDocuments.filter((each) => !each.acceptedAt) ?? [],
  };
  const unlistedInstances = (fleet.data?.instances.totalCount ?? 0) - problems.instances.length;
  const problemCount = Object.values(problems).flat().length + unlistedInstances;
  return {
    ...problems,
    unlistedInstances,
    problemCount,
    count: problemCount + (cards.data?.openActionCards.totalCount ?? 0),
    unread: sessions.data?.sessions.nodes.filter((each) => each.unreadCount) ?? [],
    failure: Object.values(queries).find((each) => each.error),
  };
}

export type Waiting = ReturnType<typeof useWaitingQueries>;

export const WaitingContext = createContext<Waiting | null>(null);

export const useWaiting = () => use(WaitingContext) as Waiting;

/** An agent waits whichever workspace is open, so the user's others report their cards too. */
function useCardsOfOtherWorkspaces() {
  const { workspace, workspaces } = useSignedIn();
  const others = workspaces.filter(({ id, viewerRole }) => viewerRole && id !== workspace.id);
  const ids = others
    .slice(0, MAX_OTHER_WORKSPACES)
    .map(({ id }) => id)
    .join(" ");
  useEffect(() => {
    const streams = ids
      .split(" ")
      .filter(Boolean)
      .map((workspaceId) =>
        // A stream ends in an error when the user leaves its workspace.
        follow(WORKSPACE_CHANGES, { workspaceId, kinds: ["ACTION_CARD_CHANGED"] }).pipe(
          catchError(() => EMPTY),
        ),
      );
    const subscription = merge(...streams).subscribe((change) => changes.next(change));
    return () => subscription.unsubscribe();
  }, [ids]);
}
