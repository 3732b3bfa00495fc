import { useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type {
  CreateWebhookMutation,
  WebhookDetailsFragment,
  WebhookSource,
} from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Dialog } from "../../ui/Dialog";
import { Options } from "../../ui/Filters";
import {
  Form,
  type FormValues,
  MoreOptions,
  SelectField,
  TextArea,
  TextField,
} from "../../ui/Form";
import { ServerText } from "../../ui/Notice";
import { UPDATE_WEBHOOK } from "./WebhookActions";
import { SENDERS, SecretDialog, SlackSecretField } from "./WebhookSecret";
import { assignmentIn, LimitFields, WorkerFields } from "./WorkFields";

const CREATE_WEBHOOK = graphql(`
  mutation CreateWebhook($input: CreateWebhookInput!) {
    createWebhook(input: $input) { secret webhook { id url source } }
  }
`);
const PLACEHOLDERS =
  "Roost fills in `{{payload}}`, `{{payload.some.field}}`, `{{event_type}}` and `{{summary}}`.";

type WebhookDialogProps = { webhook?: WebhookDetailsFragment; onClose: () => void };

/** Creates a webhook, shows its secret and opens it, or edits the one that is given. */
export function WebhookDialog({ webhook, onClose }: WebhookDialogProps) {
  const [, navigate] = useLocation();
  const [source, setSource] = useState(webhook?.source ?? "GENERIC");
  const [made, setMade] = useState<CreateWebhookMutation["createWebhook"]>();

  async function save(values: FormValues) {
    const fields = {
      ...assignmentIn(values),
      source,
      name: values.text("name"),
      promptTemplate: values.text("promptTemplate"),
      events: values.list("events"),
      description: values.optional("description"),
    };
    if (webhook)
      return mutate(UPDATE_WEBHOOK, { input: { ...fields, id: webhook.id } }).then(onClose);
    const input = {
      ...fields,
      instanceId: values.text("instanceId"),
      secret: values.optional("secret"),
    };
    setMade((await mutate(CREATE_WEBHOOK, { input })).createWebhook);
  }

  if (made) {
    const open = () => navigate(`/automation/webhooks/${made.webhook.id}`);
    return <SecretDialog {...made} onClose={open} />;
  }
  const needsSlackSecret = source === "SLACK" && webhook?.source !== "SLACK";
  return (
    <Dialog title={webhook ? "Edit the webhook" : "New webhook"} isWide onClose={onClose}>
      <Form
        submitLabel={webhook ? "Save" : "Create webhook"}
        actions={<Button onClick={onClose}>Cancel</Button>}
        onSubmit={save}
      >
        <TextField name="name" label="Name" defaultValue={webhook?.name} required />
        <div className="columns">
          <SelectField
            name="source"
            label="Sender"
            hint={
              webhook && needsSlackSecret && "Then replace the secret with Slack's signing secret."
            }
            value={source}
            onChange={({ target }) => setSource(target.value as WebhookSource)}
          >
            <Options labels={SENDERS} />
          </SelectField>
          {!webhook && needsSlackSecret && <SlackSecretField />}
          <TextField
            name="events"
            label="Events"
            placeholder="All"
            hint="Such as push, issues.opened"
            defaultValue={webhook?.events.join(", ")}
          />
        </div>
        <TextArea
          name="promptTemplate"
          label="Prompt"
          placeholder="Look into this alert: {{payload}}"
          hint={<ServerText text={PLACEHOLDERS} />}
          defaultValue={webhook?.promptTemplate}
          required
        />
        <WorkerFields
          work={webhook}
          roleHint="If strangers can cause deliveries, choose a read-only role."
        />
        <MoreOptions>
          <TextField
            name="description"
            label="Description"
            defaultValue={webhook?.description ?? ""}
          />
          <LimitFields work={webhook} usualRounds={48} />
        </MoreOptions>
      </Form>
    </Dialog>
  );
}
