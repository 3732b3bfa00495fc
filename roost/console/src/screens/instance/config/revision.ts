import { graphql } from "../../../api/graphql";

graphql(`
  fragment Revision on InstanceConfig { revision createdAt restoredFrom rollbackReason author { id username } }
`);

export const CONFIG_EVENTS = ["InstanceConfigChanged", "InstanceConfigRolledBack"] as const;
