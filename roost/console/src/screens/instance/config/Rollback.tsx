import type { RevisionFragment } from "../../../generated/graphql";
import { ButtonLink } from "../../../ui/Button";
import { Notice } from "../../../ui/Notice";
import type { TabProps } from "../shown";

export function Rollback({
  instance,
  failed: { revision, rollbackReason },
}: TabProps & { failed: RevisionFragment }) {
  const href = `/fleet/${instance.name}/config/revisions?revision=${revision}`;
  return (
    <Notice
      tone="warning"
      action={
        <ButtonLink small href={href}>
          See it
        </ButtonLink>
      }
    >
      {`Revision ${revision} did not work, so Roost put the last good one back. ${rollbackReason}`}
    </Notice>
  );
}
