import type { WebhookSource } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Copyable } from "../../ui/Copyable";
import { Dialog } from "../../ui/Dialog";
import { TextField } from "../../ui/Form";
import { Notice, ServerText } from "../../ui/Notice";

export const SENDERS: Record<WebhookSource, string> = {
  GENERIC: "Any program",
  GITHUB: "GitHub",
  SLACK: "Slack",
};

const INSTRUCTIONS: Record<WebhookSource, string> = {
  GENERIC:
    "Post JSON to the address, with the header `Authorization: Bearer <secret>`, or with the body's HMAC-SHA256 in `X-Webhook-Signature`.",
  GITHUB:
    "Add a webhook in the repository's settings on GitHub, and paste these as its payload URL and its secret.",
  SLACK: "Paste the address as the request URL in the settings of your Slack app.",
};

export const addressOf = (webhook: { url: string }) => new URL(webhook.url, location.origin).href;

type SecretDialogProps = {
  webhook: { url: string; source: WebhookSource };
  secret: string;
  onClose: () => void;
};

/** Shows what the sender needs. Slack's secret came from the user, and is not shown back. */
export function SecretDialog({ webhook, secret, onClose }: SecretDialogProps) {
  return (
    <Dialog title="Set up the sender" onClose={onClose}>
      <div className="stack">
        <p>
          <ServerText text={INSTRUCTIONS[webhook.source]} />
        </p>
        <Copyable label="Address" text={addressOf(webhook)} />
        {webhook.source !== "SLACK" && (
          <>
            <Copyable label="Secret" text={secret} />
            <Notice tone="warning">Copy the secret now. It is not shown again.</Notice>
          </>
        )}
        <div className="row end">
          <Button variant="primary" onClick={onClose}>
            Done
          </Button>
        </div>
      </div>
    </Dialog>
  );
}

export function SlackSecretField() {
  return (
    <TextField
      name="secret"
      label="Signing secret"
      type="password"
      hint="From the basic information of your Slack app."
      required
    />
  );
}
