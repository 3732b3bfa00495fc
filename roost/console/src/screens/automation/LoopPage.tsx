import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import type { LoopDetailsFragment } from "../../generated/graphql";
import { labelOf } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { Facts } from "../../ui/Page";
import { Elapsed, formatTimeLimit } from "./Elapsed";
import { Iterations } from "./Iterations";
import { LoopActions } from "./LoopActions";
import { LoopState, titleOf } from "./LoopState";
import { Prompt } from "./Prompt";
import { factsOf, WorkPage } from "./WorkPage";

// A loop has 100 iterations at most. Their outputs can be long, so each is read when it is opened.
graphql(`
  fragment LoopDetails on Loop {
    id
    goal
    definitionName
    status
    outcome
    error
    currentIteration
    maxIterations
    timeoutSeconds
    createdAt
    endedAt
    recipe { termination }
    parameters { name value }
    instance { ...WorkInstance }
    agent { id displayName }
    creator { id username }
    iterations(first: 100) {
      edges {
        cursor
        node {
          number
          status
          stages { position role status error startedAt endedAt task { id session { id } } }
        }
      }
    }
  }
`);
const ONE_LOOP = graphql(`query OneLoop($id: ID!) { item: loop(id: $id) { ...LoopDetails } }`);

export function LoopPage({ id }: { id: string }) {
  const query = useLiveQuery(
    ONE_LOOP,
    { id },
    { on: ["LoopChanged", "LoopDeleted", "TaskChanged", "TaskDeleted", "InstanceDeleted"] },
  );
  return (
    <WorkPage
      kind="Loop"
      query={query}
      heading={(loop) => ({
        title: titleOf(loop.goal),
        badge: <LoopState {...loop} />,
        actions: <LoopActions loop={loop} />,
      })}
    >
      {(loop) => <Details loop={loop} />}
    </WorkPage>
  );
}

function Details({ loop }: { loop: LoopDetailsFragment }) {
  const isUnapproved =
    loop.outcome && loop.outcome !== "APPROVED" && loop.recipe.termination === "APPROVAL";
  return (
    <>
      {loop.error && <Notice tone="bad">{loop.error}</Notice>}
      {isUnapproved && (
        <Notice tone="warning">
          It reached its limit before the last stage approved the work.
        </Notice>
      )}
      {loop.status === "PAUSED" && (
        <Notice>A stage that is running finishes. No other starts until you resume.</Notice>
      )}
      <div className="card stack">
        {titleOf(loop.goal) !== loop.goal.trim() && <Prompt label="Goal" text={loop.goal} />}
        {loop.parameters.map(({ name, value }) => (
          <Prompt key={name} label={labelOf(name.toUpperCase())} text={value} />
        ))}
        <Facts
          items={{
            Definition: loop.definitionName,
            Iteration: `${loop.currentIteration} of ${loop.maxIterations}`,
            Duration: <Elapsed from={loop.createdAt} to={loop.endedAt} />,
            "Time limit": formatTimeLimit(loop.timeoutSeconds),
            ...factsOf(loop),
          }}
        />
      </div>
      <Iterations loop={loop} />
    </>
  );
}
