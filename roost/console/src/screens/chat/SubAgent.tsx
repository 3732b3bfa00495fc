import { GitBranch } from "lucide-react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import type { WorkStatus } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Markdown } from "../../ui/Markdown";
import { Notice } from "../../ui/Notice";
import { NotFound, WhenLoaded } from "../../ui/States";
import { Fold, Output } from "./Fold";
import { usageInWords } from "./usageInWords";

const CHILD_RUN = graphql(`
  query ChildRun($id: ID!) {
    node(id: $id) {
      __typename
      ... on ChildRun { id prompt result error usage { totalTokens costUsd estimatedCalls unpricedCalls } }
    }
  }
`);
const CANCEL_CHILD_RUN = graphql(
  `mutation CancelChildRun($id: ID!) { cancelChildRun(id: $id) { id } }`,
);

type SubAgentProps = { childRunId: string; taskPreview: string; state: WorkStatus };

export function SubAgent({ childRunId, taskPreview, state }: SubAgentProps) {
  return (
    <Fold icon={GitBranch} title="Sub-agent" preview={taskPreview} state={state}>
      <Run key={state} id={childRunId} isRunning={state === "RUNNING"} />
    </Fold>
  );
}

function Run({ id, isRunning }: { id: string; isRunning: boolean }) {
  const query = useLiveQuery(CHILD_RUN, { id });
  return (
    <WhenLoaded query={query}>
      {({ node }) =>
        node?.__typename === "ChildRun" ? (
          <>
            <Output label="Task" text={node.prompt} />
            {node.result && <Markdown text={node.result} />}
            {node.error && <Notice tone="bad">{node.error}</Notice>}
            {node.usage && <p className="muted small">{usageInWords(node.usage)}</p>}
            {isRunning && (
              <div>
                <Button small onClick={() => mutate(CANCEL_CHILD_RUN, { id })}>
                  Stop the sub-agent
                </Button>
              </div>
            )}
          </>
        ) : (
          <NotFound what="sub-agent" />
        )
      }
    </WhenLoaded>
  );
}
