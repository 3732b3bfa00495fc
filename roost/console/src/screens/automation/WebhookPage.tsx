import { FlaskConical, Pencil } from "lucide-react";
import { useState } from "react";
import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import type { WebhookDetailsFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Copyable } from "../../ui/Copyable";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, TextArea, TextField } from "../../ui/Form";
import { Facts } from "../../ui/Page";
import { Deliveries } from "./Deliveries";
import { DisabledNotice, EnabledStatus } from "./Enabled";
import { Prompt } from "./Prompt";
import { enableWebhook, WebhookMenu } from "./WebhookActions";
import { WebhookDialog } from "./WebhookDialog";
import { addressOf, SENDERS } from "./WebhookSecret";
import { limitFactsOf } from "./WorkFields";
import { factsOf, WorkPage } from "./WorkPage";

graphql(`
  fragment WebhookDetails on Webhook {
    id
    name
    description
    url
    source
    maskedSecret
    promptTemplate
    events
    enabled
    disabledReason
    held: deliveries(statuses: [HELD], first: 1) { totalCount }
    instance { ...WorkInstance }
    agent { id name displayName }
    creator { id username }
    role
    maxIterations
    timeoutSeconds
    limits { ...SpendingLimits }
  }
`);
const ONE_WEBHOOK = graphql(
  `query OneWebhook($id: ID!) { item: webhook(id: $id) { ...WebhookDetails } }`,
);
const TEST_WEBHOOK = graphql(`
  mutation TestWebhook($id: ID!, $eventType: String, $payload: JSON) {
    testWebhook(id: $id, eventType: $eventType, payload: $payload) { id }
  }
`);

export function WebhookPage({ id }: { id: string }) {
  const query = useLiveQuery(
    ONE_WEBHOOK,
    { id },
    { on: ["WebhookChanged", "WebhookDelivered", "WebhookDeleted", "InstanceDeleted"] },
  );
  return (
    <WorkPage
      kind="Webhook"
      query={query}
      heading={(webhook) => ({
        title: webhook.name,
        badge: <EnabledStatus {...webhook} />,
        description: webhook.description,
        actions: <Actions webhook={webhook} />,
      })}
    >
      {(webhook) => (
        <>
          <DisabledNotice {...webhook} onResume={() => enableWebhook(id, true)} />
          <div className="card stack">
            <Copyable label="Address" text={addressOf(webhook)} />
            <Prompt text={webhook.promptTemplate} />
            <Facts
              items={{
                Sender: SENDERS[webhook.source],
                Events: webhook.events.join(", ") || "All",
                Secret: <span className="mono">{webhook.maskedSecret}</span>,
                ...factsOf(webhook),
                ...limitFactsOf(webhook),
              }}
            />
          </div>
          <Deliveries webhookId={id} heldCount={webhook.held.totalCount} />
        </>
      )}
    </WorkPage>
  );
}

function Actions({ webhook }: { webhook: WebhookDetailsFragment }) {
  const [dialog, setDialog] = useState<"test" | "edit">();
  const close = () => setDialog(undefined);
  const test = async (values: FormValues) =>
    mutate(TEST_WEBHOOK, {
      id: webhook.id,
      eventType: values.optional("eventType"),
      payload: jsonIn(values, "payload"),
    });
  return (
    <>
      <Button icon={FlaskConical} onClick={() => setDialog("test")}>
        Test
      </Button>
      <Button icon={Pencil} onClick={() => setDialog("edit")}>
        Edit
      </Button>
      <WebhookMenu webhook={webhook} />
      {dialog === "edit" && <WebhookDialog webhook={webhook} onClose={close} />}
      {dialog === "test" && (
        <FormDialog
          title="Test the webhook"
          submitLabel="Send the test"
          onSubmit={test}
          onClose={close}
        >
          <p className="muted">The delivery is made up, but the agent runs a real task for it.</p>
          <TextField name="eventType" label="Event" defaultValue={webhook.events[0] ?? "test"} />
          <TextArea
            name="payload"
            label="Payload"
            hint="In JSON."
            className="control mono"
            spellCheck={false}
            defaultValue={'{"message": "Hello"}'}
          />
        </FormDialog>
      )}
    </>
  );
}

function jsonIn(values: FormValues, name: string): unknown {
  try {
    return JSON.parse(values.optional(name) ?? "null");
  } catch (error) {
    throw badInput(name, `This is not JSON. ${(error as Error).message}`);
  }
}
