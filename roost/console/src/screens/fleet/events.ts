/** What changes an instance's status, connection or spend. The last two come with each turn. */
export const FLEET_EVENTS = [
  "InstanceStatusChanged",
  "InstanceDeleted",
  "SshStateChanged",
  "AgentStatusChanged",
  "SessionChanged",
] as const;
