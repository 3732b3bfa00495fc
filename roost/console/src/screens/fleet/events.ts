/** What changes an instance's status, connection or spend. An agent's status changes as a turn ends. */
export const FLEET_EVENTS = [
  "InstanceStatusChanged",
  "InstanceDeleted",
  "SshStateChanged",
  "AgentStatusChanged",
] as const;
