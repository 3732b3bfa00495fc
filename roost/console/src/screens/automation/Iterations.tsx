import "./Iterations.css";
import { ChevronRight } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import type { LoopDetailsFragment } from "../../generated/graphql";
import { Status } from "../../ui/Badge";
import { labelOf } from "../../ui/format";
import { Markdown } from "../../ui/Markdown";
import { Notice } from "../../ui/Notice";
import { Section } from "../../ui/Page";
import { WhenLoaded } from "../../ui/States";
import { Transcript } from "../chat/Transcript";
import { Elapsed } from "./Elapsed";

const STAGE_OUTPUTS = graphql(`
  query StageOutputs($loopId: ID!, $after: String) {
    loop(id: $loopId) { id iterations(first: 1, after: $after) { nodes { stages { position output } } } }
  }
`);

type Stage = LoopDetailsFragment["iterations"]["edges"][number]["node"]["stages"][number];

/** Finds an iteration, by the cursor of the one before it. */
type Place = { loopId: string; after: string | null };

/** A loop's iterations with their stages, the latest first. */
export function Iterations({ loop }: { loop: LoopDetailsFragment }) {
  const { edges } = loop.iterations;
  return edges
    .map(({ node: { number, status, stages } }, index) => (
      <Section
        key={number}
        title={`Iteration ${number}`}
        actions={status !== "RUNNING" && <Status value={status} />}
      >
        <ol className="plain-list loop-stages" aria-label={`Stages of iteration ${number}`}>
          {stages.map((stage) => (
            <StageRow
              key={`${stage.position} ${stage.startedAt}`}
              stage={stage}
              place={{ loopId: loop.id, after: edges[index - 1]?.cursor ?? null }}
            />
          ))}
        </ol>
      </Section>
    ))
    .reverse();
}

/** It is open while its stage runs or has failed, unless the user has chosen otherwise. */
function StageRow({ stage, place }: { stage: Stage; place: Place }) {
  const { role, status, error, startedAt, endedAt, task } = stage;
  const [chosen, setChosen] = useState<boolean>();
  const hasDetails = !!(startedAt || error);
  const isOpen = hasDetails && (chosen ?? (status === "RUNNING" || status === "FAILED"));
  return (
    <li>
      <button
        type="button"
        disabled={!hasDetails}
        aria-expanded={isOpen}
        onClick={() => setChosen(!isOpen)}
      >
        <ChevronRight />
        <span className="grow truncate">{labelOf(role.toUpperCase())}</span>
        <span className="muted small">
          {(status === "RUNNING" || endedAt) && <Elapsed from={startedAt} to={endedAt} />}
        </span>
        {status === "PENDING" ? (
          <Status value="NOT_STARTED" tone="neutral" />
        ) : (
          <Status value={status} />
        )}
      </button>
      {isOpen && (
        <div className="stack">
          {error && <Notice tone="bad">{error}</Notice>}
          {status === "RUNNING" && task?.session && <Transcript sessionId={task.session.id} />}
          {status === "COMPLETED" && <Output place={place} position={stage.position} />}
          {task && (
            <p>
              <Link href={`/automation/tasks/${task.id}`}>Open its task</Link>
            </p>
          )}
        </div>
      )}
    </li>
  );
}

function Output({ place, position }: { place: Place; position: number }) {
  return (
    <WhenLoaded query={useLiveQuery(STAGE_OUTPUTS, place)}>
      {({ loop }) => (
        <Markdown
          text={
            loop?.iterations.nodes[0]?.stages.find((stage) => stage.position === position)
              ?.output ?? ""
          }
        />
      )}
    </WhenLoaded>
  );
}
