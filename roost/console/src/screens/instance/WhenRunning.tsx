import { Hourglass, Moon, Power } from "lucide-react";
import type { ReactNode } from "react";
import { graphql } from "../../api/graphql";
import { read } from "../../api/requests";
import { Button } from "../../ui/Button";
import { Empty } from "../../ui/States";
import { StartButton } from "./StartButton";
import type { TabProps } from "./shown";
import { isStarting } from "./status";

// A member may not start an instance, but wakes it by using it.
const WAKE = graphql(`
  query WakeByUse($id: ID!) { instanceFile(instanceId: $id, path: "/") { kind } }
`);
const WAKE_SECONDS = 600;

type WhenRunningProps = TabProps & {
  /** What it must run for, as in "to show its files". */
  purpose: string;
  children: ReactNode;
};

/** Shows its children while SSH reaches the instance, which it can even if the agent has failed. */
export function WhenRunning({ instance, purpose, children }: WhenRunningProps) {
  const { id, status, ssh, viewerPermissions } = instance;
  const shouldRun = isStarting(status) || status === "FAILED";
  if (status === "RUNNING" || (shouldRun && ssh.state === "CONNECTED")) return children;
  const need = `It must be running ${purpose}.`;
  if (isStarting(status))
    return (
      <Empty icon={Hourglass} title="This instance is starting">
        {need}
      </Empty>
    );
  const start = <StartButton instance={instance} isPrimary />;
  if (status === "ASLEEP") {
    const wake = (
      <Button
        variant="primary"
        onClick={() => read(WAKE, { id }, { timeoutSeconds: WAKE_SECONDS })}
      >
        Wake
      </Button>
    );
    return (
      <Empty
        icon={Moon}
        title="This instance is asleep"
        action={viewerPermissions.canManage ? start : wake}
      >
        {need}
      </Empty>
    );
  }
  return (
    <Empty icon={Power} title="This instance is not running" action={start}>
      {need} {!viewerPermissions.canManage && "An owner of the workspace can start it."}
    </Empty>
  );
}
