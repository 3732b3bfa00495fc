import { graphql } from "../../../api/graphql";
import type { EgressMode } from "../../../generated/graphql";

graphql(`fragment Policy on EgressPolicy { mode allowedHosts privateHosts }`);

export const EGRESS_MODES: Record<EgressMode, string> = {
  ALLOW_LIST: "Only listed hosts",
  PUBLIC: "Any public host",
  OPEN: "Any host, also private",
};

/** A host and port as a policy lists them. Without a port, a host stands for 80 and 443. */
export function patternOf({ host, port }: { host: string; port: number }): string {
  const name = host.includes(":") ? `[${host}]` : host;
  return port === 80 || port === 443 ? name : `${name}:${port}`;
}
