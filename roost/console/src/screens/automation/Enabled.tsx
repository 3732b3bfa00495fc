import { Status } from "../../ui/Badge";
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

export function DisabledNotice({ disabledReason }: Trigger) {
  if (!disabledReason) return null;
  return (
    <Notice tone="bad">
      <strong>Roost disabled this.</strong> <ServerText text={disabledReason} />
    </Notice>
  );
}
