import type { InstanceStatus } from "../../generated/graphql";

export const isStarting = (status: InstanceStatus) =>
  status === "CREATING" || status === "STARTING";

/** Whether a prompt would be answered, if need be after a start. */
export const takesPrompts = (status: InstanceStatus) =>
  status === "RUNNING" || status === "ASLEEP" || isStarting(status);
