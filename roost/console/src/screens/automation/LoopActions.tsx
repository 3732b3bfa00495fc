import { CircleStop, Pause, Play, RotateCcw, SkipForward, Trash2 } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { LoopDetailsFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { DeleteDialog } from "./DeleteDialog";

const PAUSE_LOOP = graphql(`mutation PauseLoop($id: ID!) { pauseLoop(id: $id) { id } }`);
const RESUME_LOOP = graphql(`mutation ResumeLoop($id: ID!) { resumeLoop(id: $id) { id } }`);
const STOP_LOOP = graphql(`mutation StopLoop($id: ID!) { stopLoop(id: $id) { id } }`);
const SKIP_STAGE = graphql(`mutation SkipStage($id: ID!) { skipLoopStage(id: $id) { id } }`);
const RETRY_ITERATION = graphql(`
  mutation RetryIteration($id: ID!, $number: Int!) { retryLoopIteration(id: $id, number: $number) { id } }
`);
const DELETE_LOOP = graphql(`mutation DeleteLoop($id: ID!) { deleteLoop(id: $id) }`);

/** The buttons for what a loop's present state allows. */
export function LoopActions({ loop }: { loop: LoopDetailsFragment }) {
  const { id, status, currentIteration: number } = loop;
  const [dialog, setDialog] = useState<"stop" | "retry" | "delete">();
  const close = () => setDialog(undefined);
  const iteration = loop.iterations.edges.at(-1)?.node;
  const stages = iteration?.stages ?? [];
  const isOpen = status === "RUNNING" || status === "PAUSED";
  const isIdle = status !== "RUNNING" && stages.every((stage) => stage.status !== "RUNNING");
  const unfinished = stages.find((stage) => !["COMPLETED", "SKIPPED"].includes(stage.status));
  const canRetry = isIdle && iteration && !["RUNNING", "COMPLETED"].includes(iteration.status);
  return (
    <>
      {isOpen && (
        <Button
          icon={status === "RUNNING" ? Pause : Play}
          onClick={() =>
            status === "RUNNING" ? mutate(PAUSE_LOOP, { id }) : mutate(RESUME_LOOP, { id })
          }
        >
          {status === "RUNNING" ? "Pause" : "Resume"}
        </Button>
      )}
      {canRetry && (
        <Button icon={RotateCcw} onClick={() => setDialog("retry")}>
          Retry iteration {number}
        </Button>
      )}
      {isIdle && unfinished && (
        <Button icon={SkipForward} onClick={() => mutate(SKIP_STAGE, { id })}>
          Skip the {unfinished.role}
        </Button>
      )}
      <Button
        icon={isOpen ? CircleStop : Trash2}
        onClick={() => setDialog(isOpen ? "stop" : "delete")}
      >
        {isOpen ? "Stop" : "Delete"}
      </Button>
      {dialog === "stop" && (
        <FormDialog
          title="Stop this loop?"
          submitLabel="Stop"
          isDestructive
          onSubmit={() => mutate(STOP_LOOP, { id })}
          onClose={close}
        >
          <p>A stage that is running is cancelled. You can retry the iteration later.</p>
        </FormDialog>
      )}
      {dialog === "retry" && (
        <FormDialog
          title={`Retry iteration ${number}?`}
          submitLabel="Retry"
          onSubmit={() => mutate(RETRY_ITERATION, { id, number })}
          onClose={close}
        >
          <p>All its stages run again, in place of what is shown here. Their earlier tasks stay.</p>
        </FormDialog>
      )}
      {dialog === "delete" && (
        <DeleteDialog kind="loop" id={id} mutation={DELETE_LOOP} onClose={close}>
          Its goal and the record of its iterations are lost. Its tasks stay.
        </DeleteDialog>
      )}
    </>
  );
}
