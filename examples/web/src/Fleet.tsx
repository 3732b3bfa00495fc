import { useQuery } from "@apollo/client/react";
import { useState } from "react";
import { Chat } from "./Chat";
import { Failure } from "./Failure";
import { graphql } from "./gql";
import { Log } from "./Log";
import { useStream } from "./roost";

const FLEET = graphql(`
  query Fleet($id: ID!) {
    instances(workspaceId: $id, first: 200) {
      nodes { id displayName status statusReason ssh { state } }
    }
    sshOverview { connected connecting reconnecting failed disconnected }
    usage(filter: { workspaceId: $id }) {
      totals { totalTokens costUsd }
      days { date totals { totalTokens } }
    }
  }
`);
const CHANGES = graphql(`
  subscription Changes($id: ID!, $after: String) {
    item: workspaceEvents(
      workspaceId: $id
      after: $after
      kinds: [INSTANCE_STATUS_CHANGED, SSH_STATE_CHANGED, INSTANCE_DELETED, SESSION_CHANGED]
    ) { cursor }
  }
`);
const SSH_STATES = ["connected", "connecting", "reconnecting", "failed", "disconnected"] as const;

export function Fleet({ id, name, eventCursor }: { id: string; name: string; eventCursor: string }) {
  const { data: latest, previousData, error, refetch } = useQuery(FLEET, { variables: { id }, errorPolicy: "all" });
  const [chosen, choose] = useState<string>();
  // The cursor is older than the query, so no change falls between the two.
  const failure = useStream(CHANGES, { id, after: eventCursor }, () => void refetch());

  const data = latest ?? previousData;
  if (!data) return <Failure of="The fleet did not load" error={error} />;
  const { instances, sshOverview, usage } = data;
  const current = instances.nodes.find((each) => each.id === chosen) ?? instances.nodes[0];
  const peak = Math.max(1, ...usage.days.map((day) => day.totals.totalTokens));
  return (
    <main>
      <h1>Roost <small>{name}</small></h1>
      <section className="card fleet">
        <h2>Fleet</h2>
        <Failure of="The fleet no longer updates" error={failure} />
        <table>
          <tbody>
            {instances.nodes.map((each) => (
              <tr key={each.id} aria-selected={each === current}>
                <td><button type="button" onClick={() => choose(each.id)}>{each.displayName}</button></td>
                <td className={each.status} title={each.statusReason ?? ""}>● {each.status.toLowerCase()}</td>
                <td>SSH {each.ssh.state.toLowerCase()}</td>
              </tr>
            ))}
          </tbody>
        </table>
      </section>
      <section className="card">
        <h2>SSH <small>{sshOverview.connected} connected</small></h2>
        <div className="shares">
          {SSH_STATES.map((state) => (
            <i key={state} className={state.toUpperCase()} title={state} style={{ flex: sshOverview[state] }} />
          ))}
        </div>
        <h2>
          This month{" "}
          <small>{usage.totals.totalTokens.toLocaleString()} tokens, ${Number(usage.totals.costUsd).toFixed(2)}</small>
        </h2>
        <div className="bars">
          {usage.days.map(({ date, totals }) => (
            <i key={date} title={`${date}: ${totals.totalTokens}`} style={{ height: `${(100 * totals.totalTokens) / peak}%` }} />
          ))}
        </div>
      </section>
      {current && <Chat key={`chat ${current.id}`} instanceId={current.id} name={current.displayName} />}
      {current && <Log key={`log ${current.id}`} instanceId={current.id} />}
    </main>
  );
}
