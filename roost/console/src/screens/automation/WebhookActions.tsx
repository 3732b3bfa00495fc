import { KeyRound, Pause, Play, Trash2 } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { WebhookSource } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Dialog } from "../../ui/Dialog";
import { Form, type FormValues } from "../../ui/Form";
import { Menu, MenuItem } from "../../ui/Menu";
import { DeleteDialog } from "./DeleteDialog";
import { SecretDialog, SlackSecretField } from "./WebhookSecret";

export const UPDATE_WEBHOOK = graphql(`
  mutation UpdateWebhook($input: UpdateWebhookInput!) { updateWebhook(input: $input) { id } }
`);
const ROTATE_SECRET = graphql(`
  mutation RotateWebhookSecret($id: ID!, $secret: String) { rotateWebhookSecret(id: $id, secret: $secret) { secret } }
`);
const DELETE_WEBHOOK = graphql(`mutation DeleteWebhook($id: ID!) { deleteWebhook(id: $id) }`);

type Webhook = { id: string; name: string; url: string; source: WebhookSource; enabled: boolean };

export const enableWebhook = (id: string, enabled: boolean) =>
  mutate(UPDATE_WEBHOOK, { input: { id, enabled } });

export function WebhookMenu({ webhook }: { webhook: Webhook }) {
  const { id, name, enabled } = webhook;
  const [dialog, setDialog] = useState<"rotate" | "delete">();
  const close = () => setDialog(undefined);
  return (
    <>
      <Menu label={`Actions for ${name}`}>
        <MenuItem icon={enabled ? Pause : Play} onSelect={() => enableWebhook(id, !enabled)}>
          {enabled ? "Pause" : "Resume"}
        </MenuItem>
        <MenuItem icon={KeyRound} onSelect={() => setDialog("rotate")}>
          Replace the secret
        </MenuItem>
        <MenuItem icon={Trash2} isDestructive onSelect={() => setDialog("delete")}>
          Delete
        </MenuItem>
      </Menu>
      {dialog === "rotate" && <RotateDialog webhook={webhook} onClose={close} />}
      {dialog === "delete" && (
        <DeleteDialog kind="webhook" id={id} mutation={DELETE_WEBHOOK} onClose={close}>
          The address of <strong>{name}</strong> stops working, and its deliveries are lost, held
          ones too. Its tasks stay.
        </DeleteDialog>
      )}
    </>
  );
}

function RotateDialog({ webhook, onClose }: { webhook: Webhook; onClose: () => void }) {
  const [secret, setSecret] = useState<string>();
  const isSlack = webhook.source === "SLACK";
  async function rotate(values: FormValues) {
    const made = await mutate(ROTATE_SECRET, { id: webhook.id, secret: values.optional("secret") });
    if (isSlack) onClose();
    else setSecret(made.rotateWebhookSecret.secret);
  }
  if (secret) return <SecretDialog webhook={webhook} secret={secret} onClose={onClose} />;
  return (
    <Dialog title="Replace the secret?" onClose={onClose}>
      <Form
        submitLabel="Replace"
        isDestructive
        actions={<Button onClick={onClose}>Cancel</Button>}
        onSubmit={rotate}
      >
        <p>
          The old secret stops working at once. Deliveries are rejected until the sender uses the
          new one.
        </p>
        {isSlack && <SlackSecretField />}
      </Form>
    </Dialog>
  );
}
