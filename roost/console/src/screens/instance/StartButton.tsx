import { Play } from "lucide-react";
import type { InstanceStatus } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import type { TabProps } from "./shown";
import { startInstance } from "./start";

const LABELS: Partial<Record<InstanceStatus, string>> = {
  STOPPED: "Start",
  ASLEEP: "Wake",
  FAILED: "Start again",
};

/** Shown if the instance can be started, and the viewer may do that. */
export function StartButton({ instance, isPrimary }: TabProps & { isPrimary: boolean }) {
  const label = LABELS[instance.status];
  if (!label || !instance.viewerPermissions.canManage) return null;
  return (
    <Button
      variant={isPrimary ? "primary" : "secondary"}
      icon={Play}
      onClick={() => startInstance(instance.id)}
    >
      {label}
    </Button>
  );
}
