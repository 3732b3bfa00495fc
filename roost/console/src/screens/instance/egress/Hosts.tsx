import { Globe, RotateCw } from "lucide-react";
import { graphql } from "../../../api/graphql";
import { usePagedQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import { useSignedIn } from "../../../app/viewer";
import type { AskedHostFragment, PolicyFragment } from "../../../generated/graphql";
import { Status } from "../../../ui/Badge";
import { Button } from "../../../ui/Button";
import { SelectFilter } from "../../../ui/Filters";
import { formatNumber } from "../../../ui/format";
import { ServerText } from "../../../ui/Notice";
import { Section } from "../../../ui/Page";
import { useAddressState } from "../../../ui/Search";
import { Empty } from "../../../ui/States";
import { PagedTable } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import type { TabProps } from "../shown";
import { patternOf } from "./policy";

graphql(
  `fragment AskedHost on EgressHost { host port connections refusals refusal needsAdmin lastAt }`,
);
const HOSTS = graphql(`
  query AskedHosts($instanceId: ID!, $isRefused: Boolean, $after: String) {
    instance(id: $instanceId) {
      id
      egressHosts(isRefused: $isRefused, after: $after) {
        nodes { ...AskedHost }
        totalCount
        pageInfo { hasNextPage endCursor }
      }
    }
  }
`);
const ALLOW = graphql(
  `mutation AllowHost($input: AllowEgressHostInput!) { allowEgressHost(input: $input) { id } }`,
);

export function Hosts({ instance, policy }: TabProps & { policy: PolicyFragment }) {
  const {
    id: instanceId,
    isolation,
    viewerPermissions: { canManage },
  } = instance;
  const { isAdmin } = useSignedIn().viewer;
  const [shown, setShown] = useAddressState("hosts");
  const isRefused = shown === "refused" || null;
  const query = usePagedQuery(
    HOSTS,
    { instanceId, isRefused },
    (data) => data.instance?.egressHosts,
    { instanceId, on: ["EgressRefused", "AgentStatusChanged"] },
  );

  /** Whether its last attempt was refused, and it has not been listed since. */
  const isBlocked = (host: AskedHostFragment) =>
    !!host.refusal &&
    ![...policy.privateHosts, ...(host.needsAdmin ? [] : policy.allowedHosts)].includes(
      patternOf(host),
    );

  function actionOf(host: AskedHostFragment) {
    if (!isBlocked(host)) return null;
    if (host.needsAdmin && !isAdmin)
      return <span className="muted small wide-only">Ask an administrator</span>;
    const input = { instanceId, host: patternOf(host), isPrivate: host.needsAdmin };
    return (
      <Button small onClick={() => mutate(ALLOW, { input })}>
        {host.needsAdmin ? "Allow private host" : "Allow"}
      </Button>
    );
  }

  const isUnseen = isolation === "POD" && policy.mode === "OPEN";
  return (
    <Section
      title="Hosts that it asked for"
      description={
        isUnseen
          ? "Under this policy a pod connects by itself, so no new hosts are listed."
          : "The latest 500."
      }
      actions={
        <>
          <SelectFilter
            label="Hosts to show"
            options={{ "": "All hosts", refused: "Refused hosts" }}
            value={shown}
            onChange={setShown}
          />
          <Button icon={RotateCw} label="Refresh" onClick={query.retry} />
        </>
      }
    >
      <PagedTable
        label="Hosts"
        query={query}
        keyOf={({ host, port }) => `${host} ${port}`}
        empty={
          <Empty
            icon={Globe}
            title={isRefused ? "No host was refused" : "It has asked for no host yet"}
          />
        }
        columns={[
          {
            title: "Host",
            cell: (host) => (
              <>
                <p>
                  {host.host}
                  <span className="muted"> port {host.port}</span>
                </p>
                {isBlocked(host) && (
                  <p className="muted small">
                    <ServerText text={host.refusal ?? ""} />
                  </p>
                )}
              </>
            ),
          },
          {
            title: "Status",
            cell: (host) =>
              isBlocked(host) ? (
                <Status value="REFUSED" tone="bad" />
              ) : (
                <Status value={host.refusal ? "NOW_LISTED" : "ALLOWED"} tone="good" />
              ),
          },
          {
            title: "Connected",
            kind: "number",
            isMinor: true,
            cell: ({ connections }) => formatNumber(connections),
          },
          {
            title: "Refused",
            kind: "number",
            isMinor: true,
            cell: ({ refusals }) => formatNumber(refusals),
          },
          {
            title: "Last",
            kind: "number",
            isMinor: true,
            cell: ({ lastAt }) => (
              <span className="muted">
                <Time value={lastAt} />
              </span>
            ),
          },
          canManage && { title: "Actions", kind: "actions", cell: actionOf },
        ]}
      />
    </Section>
  );
}
