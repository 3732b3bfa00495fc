import { LoaderCircle, MessageSquare } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useStream } from "../../api/streams";
import { IsolationAdvice } from "../instance/IsolationAdvice";
import { startInstance } from "../instance/start";
import "../instance/shown";
import { useSignedIn, useWorkspaceOf } from "../../app/viewer";
import type { StartingInstanceQuery } from "../../generated/graphql";
import { Button, ButtonLink } from "../../ui/Button";
import { Notice, ServerText } from "../../ui/Notice";
import { NotFound, WhenLoaded } from "../../ui/States";

const STARTING_INSTANCE = graphql(`
  query StartingInstance($name: ID!, $workspaceId: ID!) {
    instance(id: $name, preferredWorkspaceId: $workspaceId) { ...ShownInstance isolationAdvice }
  }
`);
const START_LOG = graphql(`
  subscription StartLog($instanceId: ID!, $after: String) {
    item: instanceLogs(instanceId: $instanceId, tail: 6, after: $after) { cursor lines { text } }
  }
`);
const LOG_LINES = 6;

/** Follows an instance until it answers. */
export function Starting({ name }: { name: string }) {
  const query = useLiveQuery(
    STARTING_INSTANCE,
    { name, workspaceId: useSignedIn().workspace.id },
    { on: ["InstanceStatusChanged", "InstanceDeleted"] },
  );
  useWorkspaceOf(query.data?.instance?.workspace.id);
  return (
    <WhenLoaded query={query}>
      {({ instance }) => (instance ? <Progress {...instance} /> : <NotFound what="instance" />)}
    </WhenLoaded>
  );
}

function Progress(instance: NonNullable<StartingInstanceQuery["instance"]>) {
  const { id, name, displayName, status, statusReason, isolationAdvice } = instance;
  const [lines, setLines] = useState<string[]>([]);
  const isReady = status === "RUNNING" || status === "ASLEEP";
  const isDown = status === "FAILED" || status === "STOPPED";
  useStream(START_LOG, isReady ? null : { instanceId: id }, (batch) =>
    setLines((earlier) =>
      [...earlier, ...batch.lines.map(({ text }) => text.slice(0, 200))].slice(-LOG_LINES),
    ),
  );
  return (
    <div className="stack">
      <div role="status">
        {isReady && <Notice tone="good">{`${displayName} is ready.`}</Notice>}
        {isDown && (
          <Notice tone="bad">{`${displayName} did not start. ${statusReason ?? ""}`}</Notice>
        )}
        {!isReady && !isDown && (
          <p className="start-progress">
            <LoaderCircle className="spin" />
            <span>
              <ServerText text={statusReason ?? `${displayName} is starting.`} />
            </span>
          </p>
        )}
      </div>
      {!isReady && <pre className="start-log">{lines.join("\n")}</pre>}
      {isReady && <IsolationAdvice instance={instance} advice={isolationAdvice} />}
      <div className="row">
        {isReady && (
          <ButtonLink href={`/chat?instance=${id}`} variant="primary" icon={MessageSquare}>
            Start chatting
          </ButtonLink>
        )}
        {isDown && (
          <Button variant="primary" onClick={() => startInstance(id)}>
            Try again
          </Button>
        )}
        <ButtonLink href={isReady ? `/fleet/${name}` : `/fleet/${name}/logs`}>
          {isReady ? "Open the instance" : "Open the whole log"}
        </ButtonLink>
      </div>
    </div>
  );
}
