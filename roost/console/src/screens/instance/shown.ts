import { graphql } from "../../api/graphql";
import type { ShownInstanceFragment } from "../../generated/graphql";

graphql(`
  fragment ShownInstance on Instance {
    id
    name
    displayName
    status
    statusReason
    isolation
    release
    desktopUrl
    sleepAfterSeconds
    ssh { state }
    workspace { id }
    viewerPermissions { canChat canManage canEditConfig canOpenTerminal }
  }
`);

/** What every tab is given. */
export type TabProps = { instance: ShownInstanceFragment };
