import { useState } from "react";
import { Failure } from "./Failure";
import { graphql } from "./gql";
import { useStream } from "./roost";

const LOG = graphql(`
  subscription Log($instanceId: ID!, $after: String) {
    item: instanceLogs(instanceId: $instanceId, tail: 50, after: $after) { cursor lines { text } }
  }
`);

export function Log({ instanceId }: { instanceId: string }) {
  const [lines, setLines] = useState<string[]>([]);
  const failure = useStream(LOG, { instanceId }, (batch) =>
    setLines((old) => [...old, ...batch.lines.map((line) => line.text)].slice(-200)),
  );
  return (
    <section className="card log">
      <h2>Log</h2>
      <div className="scroll"><pre>{lines.join("\n")}</pre></div>
      <Failure of="The log no longer updates" error={failure} />
    </section>
  );
}
