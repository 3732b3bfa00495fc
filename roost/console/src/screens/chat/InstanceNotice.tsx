import type { ChatInstanceFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Notice } from "../../ui/Notice";
import { startInstance } from "../instance/start";

/** Says why an instance will not answer at once, if that is so. */
export function InstanceNotice({ instance }: { instance: ChatInstanceFragment }) {
  const { id, displayName, status, statusReason, viewerPermissions } = instance;
  if (!viewerPermissions.canChat)
    return <Notice tone="warning">{`${displayName} does not allow your address.`}</Notice>;
  if (status === "ASLEEP")
    return (
      <Notice>{`${displayName} is asleep. A message wakes it, so its first answer takes longer.`}</Notice>
    );
  if (status !== "STOPPED" && status !== "FAILED") return null;
  const state = status === "FAILED" ? `has failed. ${statusReason ?? ""}` : "is stopped.";
  const start = (
    <Button small onClick={() => startInstance(id)}>
      Start it
    </Button>
  );
  return viewerPermissions.canManage ? (
    <Notice tone="warning" action={start}>{`${displayName} ${state}`}</Notice>
  ) : (
    <Notice tone="warning">{`${displayName} ${state} Ask an owner to start it.`}</Notice>
  );
}
