import type { SshConnectionState } from "../../../generated/graphql";
import { Status } from "../../../ui/Badge";

type Ssh = { state: SshConnectionState; health: { healthy: boolean } | null };

/** A connection's state, unless it is open and has missed its last keepalive. */
export function SshHealth({ ssh: { state, health } }: { ssh: Ssh }) {
  const isSilent = state === "CONNECTED" && health?.healthy === false;
  return isSilent ? <Status value="NOT_ANSWERING" tone="warning" /> : <Status value={state} />;
}
