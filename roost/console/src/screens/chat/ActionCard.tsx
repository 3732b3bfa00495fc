import "./ActionCard.css";
import { CircleHelp, KeyRound, ShieldQuestionMark } from "lucide-react";
import type { ReactNode } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { CardFragment } from "../../generated/graphql";
import { Badge } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { Time } from "../../ui/Time";

graphql(`
  fragment Card on ActionCardContent {
    title
    description
    isOpen
    expiresAt
    selectedActionId
    credentialRequestId
    actions { id value label style }
  }
`);

const RESPOND = graphql(`
  mutation Respond($messageId: ID!, $actionId: String!) {
    respondToAction(input: { messageId: $messageId, actionId: $actionId }) { id }
  }
`);

const VARIANTS = { PRIMARY: "primary", SECONDARY: "secondary", DESTRUCTIVE: "danger" } as const;
const OUTCOMES: Record<string, string> = { allow: "Allowed", deny: "Denied", release: "Released" };

/** Spells out invisible characters, with which a command could look like another. */
function withNothingHidden(text: string): string {
  return text.replace(
    /(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (character) => `\\u{${character.codePointAt(0)?.toString(16).toUpperCase()}}`,
  );
}

type ActionCardProps = {
  messageId: string;
  card: CardFragment;
  permissions: { canAllowCommands: boolean; canReleaseCredentials: boolean } | undefined;
  /** Where it comes from, when it is shown outside its session. */
  origin?: ReactNode;
};

/** An approval, a question or a request for a credential, with its answers as buttons. */
export function ActionCard({ messageId, card, permissions, origin }: ActionCardProps) {
  const isCommand = card.actions.some(({ value }) => value === "allow");
  const Icon = isCommand ? ShieldQuestionMark : card.credentialRequestId ? KeyRound : CircleHelp;
  const offered = card.actions.filter(
    ({ value }) =>
      (value !== "allow" || permissions?.canAllowCommands) &&
      (value !== "release" || permissions?.canReleaseCredentials),
  );
  const chosen = card.actions.find(({ id }) => id === card.selectedActionId);
  return (
    <div className={card.isOpen ? "action-card open" : "action-card"}>
      <div className="action-card-title">
        <Icon />
        <p className="grow">{card.title}</p>
        {!card.isOpen && (
          <Badge tone={!chosen ? "neutral" : chosen.value === "deny" ? "bad" : "good"}>
            {chosen ? (OUTCOMES[chosen.value] ?? "Answered") : "Not answered"}
          </Badge>
        )}
      </div>
      {origin && <p className="muted small">{origin}</p>}
      {isCommand ? (
        <pre>{withNothingHidden(card.description)}</pre>
      ) : (
        card.description && <p className="keep-lines">{card.description}</p>
      )}
      {chosen && !(chosen.value in OUTCOMES) && <p className="muted">Answer: {chosen.label}</p>}
      {card.isOpen && (
        <div className="row">
          {offered.map(({ id, label, style }) => (
            <Button
              key={id}
              variant={VARIANTS[style]}
              onClick={() => mutate(RESPOND, { messageId, actionId: id })}
            >
              {label}
            </Button>
          ))}
          <span className="muted small">
            {offered.length < card.actions.length &&
              (isCommand
                ? "Only an administrator may allow this. "
                : "Only an owner may release this. ")}
            {card.expiresAt && (
              <>
                Expires <Time value={card.expiresAt} />
              </>
            )}
          </span>
        </div>
      )}
    </div>
  );
}
