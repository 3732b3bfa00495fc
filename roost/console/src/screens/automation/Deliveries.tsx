import { Webhook } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import type { DeliveryStatus, WebhookDeliveriesQuery } from "../../generated/graphql";
import { Badge, type Tone } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { keyIn, SelectFilter } from "../../ui/Filters";
import { countOf } from "../../ui/format";
import { Notice, ServerText } from "../../ui/Notice";
import { Section } from "../../ui/Page";
import { useAddressState } from "../../ui/Search";
import { Empty } from "../../ui/States";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";
import { TaskStatus } from "./TaskTable";

const WEBHOOK_DELIVERIES = graphql(`
  query WebhookDeliveries($id: ID!, $statuses: [DeliveryStatus!], $after: String) {
    webhook(id: $id) {
      id
      deliveries(statuses: $statuses, after: $after) {
        nodes { id status eventType payloadSummary error sourceIp createdAt task { id status } }
        totalCount
        pageInfo { hasNextPage endCursor }
      }
    }
  }
`);
const RUN_DELIVERY = graphql(
  `mutation RunDelivery($id: ID!) { runWebhookDelivery(id: $id) { id } }`,
);
const DISCARD_DELIVERY = graphql(
  `mutation DiscardDelivery($id: ID!) { discardWebhookDelivery(id: $id) { id } }`,
);

const OUTCOMES: Record<DeliveryStatus, [Tone, string]> = {
  DELIVERED: ["good", "Delivered"],
  TEST_DELIVERED: ["good", "Test"],
  DUPLICATE: ["neutral", "Repeated"],
  FILTERED: ["neutral", "Other event"],
  HANDSHAKE: ["neutral", "Address check"],
  REJECTED_DISABLED: ["bad", "Webhook was off"],
  REJECTED_SIGNATURE: ["bad", "Bad signature"],
  REJECTED_EMPTY: ["bad", "Empty"],
  REJECTED_TOO_LARGE: ["bad", "Too large"],
  REJECTED_NO_TASK: ["bad", "Rejected"],
  HELD: ["warning", "Held"],
  DISCARDED: ["neutral", "Discarded"],
};
const FILTERS = {
  "": "All",
  delivered: "Delivered",
  held: "Held",
  rejected: "Rejected",
  ignored: "Ignored",
};
const TONES = { delivered: "good", held: "warning", rejected: "bad", ignored: "neutral" } as const;

type Delivery = NonNullable<WebhookDeliveriesQuery["webhook"]>["deliveries"]["nodes"][number];

export function DeliveryOutcome({ status }: { status: DeliveryStatus }) {
  const [tone, label] = OUTCOMES[status];
  return <Badge tone={tone}>{label}</Badge>;
}

export function Deliveries({ webhookId, heldCount }: { webhookId: string; heldCount: number }) {
  const [chosen, setChosen] = useAddressState("deliveries");
  const shown = keyIn(TONES, chosen);
  const statuses =
    shown &&
    (Object.keys(OUTCOMES) as DeliveryStatus[]).filter(
      (each) => OUTCOMES[each][0] === TONES[shown],
    );
  const query = usePagedQuery(
    WEBHOOK_DELIVERIES,
    { id: webhookId, statuses },
    (data) => data.webhook?.deliveries,
    {
      on: ["WebhookDelivered", "TaskChanged", "TaskDeleted"],
    },
  );
  const showHeld = (
    <Button small onClick={() => setChosen("held")}>
      Show
    </Button>
  );
  return (
    <Section
      title="Deliveries"
      actions={
        <SelectFilter
          label="Which deliveries"
          options={FILTERS}
          value={shown ?? ""}
          onChange={setChosen}
        />
      }
    >
      {heldCount > 0 && (
        <Notice tone="warning" action={shown !== "held" && showHeld}>
          {`Roost holds ${countOf(heldCount, "delivery", "deliveries")} that came while a quota or the queue was full. A held delivery runs only when you run it.`}
        </Notice>
      )}
      <PagedTable
        label="Deliveries"
        query={query}
        empty={
          <Empty icon={Webhook} title={shown ? `No ${shown} deliveries` : "No deliveries yet"} />
        }
        columns={[
          { title: "Delivery", cell: (delivery) => <Summary {...delivery} /> },
          { title: "Received", isMinor: true, cell: ({ createdAt }) => <Time value={createdAt} /> },
          { title: "Task", cell: (delivery) => <DeliveryTask {...delivery} /> },
        ]}
      />
    </Section>
  );
}

function Summary({ status, eventType, sourceIp, payloadSummary, error, createdAt }: Delivery) {
  return (
    <>
      <div className="row">
        <DeliveryOutcome status={status} />
        <span>{eventType ?? (sourceIp && `From ${sourceIp}`)}</span>
        <span className="muted small narrow-only">
          <Time value={createdAt} />
        </span>
      </div>
      {payloadSummary && <p className="mono muted work-excerpt">{payloadSummary}</p>}
      {error && status.startsWith("REJECTED") && (
        <p className="small">
          <ServerText text={error} />
        </p>
      )}
    </>
  );
}

function DeliveryTask({ id, status, task }: Delivery) {
  const [isDiscarding, setIsDiscarding] = useState(false);
  if (task)
    return (
      <Link className="work-link" href={`/automation/tasks/${task.id}`}>
        <TaskStatus value={task.status} />
      </Link>
    );
  if (status !== "HELD") return <span className="muted">None</span>;
  return (
    <div className="row delivery-actions">
      <Button small onClick={() => mutate(RUN_DELIVERY, { id })}>
        Run
      </Button>
      <Button small onClick={() => setIsDiscarding(true)}>
        Discard
      </Button>
      {isDiscarding && (
        <FormDialog
          title="Discard this delivery?"
          submitLabel="Discard"
          isDestructive
          onSubmit={() => mutate(DISCARD_DELIVERY, { id })}
          onClose={() => setIsDiscarding(false)}
        >
          <p>It makes no task, and GitHub does not send it again by itself.</p>
        </FormDialog>
      )}
    </div>
  );
}
