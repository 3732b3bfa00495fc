import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { FormDialog } from "../../ui/Dialog";
import { countOf, labelOf } from "../../ui/format";
import { ServerText } from "../../ui/Notice";
import { Section } from "../../ui/Page";
import { WhenLoaded } from "../../ui/States";
import { Time } from "../../ui/Time";
import { InboxItem } from "./InboxItem";
import { useWaiting } from "./waiting";

const LEGAL_TEXTS = graphql(`query LegalTexts { legalDocuments { id text } }`);
const ACCEPT_DOCUMENT = graphql(
  `mutation AcceptDocument($id: ID!) { acceptLegalDocuments(ids: [$id]) { id } }`,
);

/** What has stopped working, or is about to, and documents that the user has not accepted. */
export function Problems() {
  const { instances, unlistedInstances, schedules, webhooks, quotas, documents } = useWaiting();
  const [reading, setReading] = useState<(typeof documents)[number]>();
  return (
    <Section title="Needs attention">
      <ul className="inbox-items">
        {instances.map(({ id, name, displayName, statusReason }) => (
          <InboxItem
            key={id}
            title={`${displayName} has failed`}
            href={`/fleet/${name}`}
            action="Open"
          >
            <ServerText text={statusReason ?? ""} />
          </InboxItem>
        ))}
        {unlistedInstances > 0 && (
          <InboxItem
            title={`${countOf(unlistedInstances, "more instance")} failed`}
            href="/fleet"
            action="Open"
          />
        )}
        {quotas.map(({ id, instance, user, standing }) => {
          const whose =
            [user?.username, instance?.displayName].filter(Boolean).join(" on ") || "the workspace";
          const state =
            standing.state === "REACHED"
              ? "is used up"
              : `is at ${Math.floor(standing.percentUsed)}%`;
          return (
            <InboxItem
              key={id}
              title={`The quota of ${whose} ${state}`}
              href="/usage"
              action="Open"
            >
              It starts anew <Time value={standing.resetsAt} />
            </InboxItem>
          );
        })}
        {schedules.map(({ id, name, disabledReason }) => (
          <InboxItem
            key={id}
            title={`Roost paused the schedule “${name}”`}
            href={`/automation/schedules/${id}`}
            action="Open"
          >
            <ServerText text={disabledReason ?? ""} />
          </InboxItem>
        ))}
        {webhooks.map(({ id, name, disabledReason, held }) => (
          <InboxItem
            key={id}
            title={
              disabledReason
                ? `Roost paused the webhook “${name}”`
                : `The webhook “${name}” holds ${countOf(held.totalCount, "delivery", "deliveries")}`
            }
            href={`/automation/webhooks/${id}`}
            action="Open"
          >
            <ServerText text={disabledReason ?? "A held delivery runs only when you say so."} />
          </InboxItem>
        ))}
        {documents.map((document) => (
          <InboxItem
            key={document.id}
            title={labelOf(document.kind)}
            action="Read"
            onClick={() => setReading(document)}
          >
            You have not accepted version {document.version} yet.
          </InboxItem>
        ))}
      </ul>
      {reading && (
        <LegalDialog
          id={reading.id}
          title={labelOf(reading.kind)}
          onClose={() => setReading(undefined)}
        />
      )}
    </Section>
  );
}

function LegalDialog({ id, title, onClose }: { id: string; title: string; onClose: () => void }) {
  const query = useLiveQuery(LEGAL_TEXTS, {});
  return (
    <FormDialog
      title={title}
      isWide
      submitLabel="Accept"
      onClose={onClose}
      onSubmit={() => mutate(ACCEPT_DOCUMENT, { id })}
    >
      <WhenLoaded query={query}>
        {({ legalDocuments }) => (
          <p className="keep-lines">{legalDocuments.find((each) => each.id === id)?.text}</p>
        )}
      </WhenLoaded>
    </FormDialog>
  );
}
