import { Status } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { Notice, ServerText } from "../../ui/Notice";

type Trigger = { enabled: boolean; disabledReason: string | null };

export const ENABLED_FILTER = { active: "Active", off: "Paused or disabled" };

/** A schedule or a webhook is paused by a person, and disabled by Roost. */
export function EnabledStatus({ enabled, disabledReason }: Trigger) {
  if (enabled) return <Status value="ACTIVE" tone="good" />;
  return disabledReason ? (
    <Status value="DISABLED" tone="bad" />
  ) : (
    <Status value="PAUSED" tone="neutral" />
  );
}

type DisabledNoticeProps = { disabledReason: string | null; onResume: (() => unknown) | false };

export function DisabledNotice({ disabledReason, onResume }: DisabledNoticeProps) {
  if (!disabledReason) return null;
  return (
    <Notice
      tone="bad"
      action={
        onResume && (
          <Button small onClick={onResume}>
            Resume
          </Button>
        )
      }
    >
      <strong>Roost disabled this.</strong> <ServerText text={disabledReason} />
    </Notice>
  );
}
