import { CircleStop, Trash2 } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import type { OneTaskQuery } from "../../generated/graphql";
import { Button, CopyButton } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { Checkbox, Form, type FormValues, TextArea } from "../../ui/Form";
import { Markdown } from "../../ui/Markdown";
import { Notice } from "../../ui/Notice";
import { Facts, Section } from "../../ui/Page";
import { Time } from "../../ui/Time";
import { toast } from "../../ui/Toasts";
import { Transcript } from "../chat/Transcript";
import { DeleteDialog } from "./DeleteDialog";
import { Elapsed } from "./Elapsed";
import { Prompt } from "./Prompt";
import { ORIGINS, TaskStatus } from "./TaskTable";
import { limitFactsOf } from "./WorkFields";
import { factsOf, WorkPage } from "./WorkPage";

const ONE_TASK = graphql(`
  query OneTask($id: ID!) {
    item: task(id: $id) {
      id
      title
      prompt
      status
      result
      error
      origin
      originId
      createdAt
      startedAt
      endedAt
      session { id }
      instance { ...WorkInstance }
      agent { id name displayName }
      creator { id username }
      role
      maxIterations
      timeoutSeconds
      limits { ...SpendingLimits }
    }
  }
`);
const CANCEL_TASK = graphql(`mutation CancelTask($id: ID!) { cancelTask(id: $id) { id } }`);
const DELETE_TASK = graphql(`mutation DeleteTask($id: ID!) { deleteTask(id: $id) }`);
const SEND_TASK_INPUT = graphql(`
  mutation SendTaskInput($input: SendTaskInputInput!) { sendTaskInput(input: $input) { id } }
`);

type Task = NonNullable<OneTaskQuery["item"]>;

export function TaskPage({ id }: { id: string }) {
  const query = useLiveQuery(
    ONE_TASK,
    { id },
    { on: ["TaskChanged", "TaskDeleted", "InstanceStatusChanged", "InstanceDeleted"] },
  );
  return (
    <WorkPage
      kind="Task"
      query={query}
      heading={(task) => ({
        title: task.title,
        badge: <TaskStatus value={task.status} />,
        actions: <Actions task={task} />,
      })}
    >
      {(task) => <Details task={task} />}
    </WorkPage>
  );
}

function Actions({ task: { id, status, endedAt } }: { task: Task }) {
  const [dialog, setDialog] = useState<"cancel" | "delete">();
  const close = () => setDialog(undefined);
  return (
    <>
      {endedAt ? (
        <Button icon={Trash2} onClick={() => setDialog("delete")}>
          Delete
        </Button>
      ) : (
        <Button
          icon={CircleStop}
          isBusy={status === "CANCELLING"}
          onClick={() => setDialog("cancel")}
        >
          Cancel task
        </Button>
      )}
      {dialog === "cancel" && (
        <FormDialog
          title="Cancel this task?"
          submitLabel="Cancel task"
          isDestructive
          actions={<Button onClick={close}>Let it go on</Button>}
          onSubmit={() => mutate(CANCEL_TASK, { id })}
          onClose={close}
        >
          <p>It stops where it is, and cannot be resumed. What its agent has done is not undone.</p>
        </FormDialog>
      )}
      {dialog === "delete" && (
        <DeleteDialog kind="task" id={id} mutation={DELETE_TASK} onClose={close}>
          Its result and its conversation are lost.
        </DeleteDialog>
      )}
    </>
  );
}

function Details({ task }: { task: Task }) {
  const { origin, originId, startedAt, endedAt, instance, session } = task;
  const hasPage = originId && ["SCHEDULE", "WEBHOOK", "LOOP"].includes(origin);
  return (
    <>
      {task.error && <Notice tone="bad">{task.error}</Notice>}
      {task.status === "PENDING" && instance && (
        <Notice>
          {["STOPPING", "STOPPED", "FAILED"].includes(instance.status)
            ? `It waits for ${instance.displayName} to be started.`
            : `It waits for its turn on ${instance.displayName}.`}
        </Notice>
      )}
      <div className="card stack">
        {!startedAt && <Prompt text={task.prompt} />}
        <Facts
          items={{
            ...factsOf(task),
            ...limitFactsOf(task),
            "Started by": hasPage ? (
              <Link href={`/automation/${origin.toLowerCase()}s/${originId}`}>
                {ORIGINS[origin]}
              </Link>
            ) : (
              origin !== "USER" && ORIGINS[origin]
            ),
            Created: <Time value={task.createdAt} />,
            Duration: startedAt && <Elapsed from={startedAt} to={endedAt} />,
          }}
        />
      </div>
      {task.result && (
        <Section title="Result" actions={<CopyButton text={task.result} label="Copy the result" />}>
          <div className="card">
            <Markdown text={task.result} />
          </div>
        </Section>
      )}
      {startedAt && session && (
        <Section title="Conversation">
          <Transcript sessionId={session.id} />
        </Section>
      )}
      <TaskInput task={task} />
    </>
  );
}

/** It stays after the task's end if it holds words that were not sent. */
function TaskInput({ task }: { task: Task }) {
  const [text, setText] = useState("");
  async function send(values: FormValues) {
    const interrupt = values.isChecked("interrupt");
    await mutate(SEND_TASK_INPUT, { input: { taskId: task.id, text, interrupt } });
    setText("");
    if (!interrupt) toast("The agent gets this after its present answer.");
  }
  if (task.status !== "RUNNING" && !text) return null;
  return (
    <div className="card">
      <Form submitLabel="Send" onSubmit={send}>
        <TextArea
          name="text"
          label="Tell the agent more"
          rows={2}
          value={text}
          onChange={({ target }) => setText(target.value)}
          required
        />
        <Checkbox name="interrupt" label="Interrupt what it is doing" />
      </Form>
    </div>
  );
}
