import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, MoreOptions, TextArea, TextField } from "../../ui/Form";
import { assignmentIn, LimitFields, WorkerFields } from "./WorkFields";

const CREATE_TASK = graphql(
  `mutation CreateTask($input: CreateTaskInput!) { createTask(input: $input) { id } }`,
);

export function TaskDialog({ onClose }: { onClose: () => void }) {
  const [, navigate] = useLocation();
  async function create(values: FormValues) {
    const input = {
      ...assignmentIn(values),
      instanceId: values.text("instanceId"),
      prompt: values.text("prompt"),
      title: values.optional("title"),
    };
    navigate(`/automation/tasks/${(await mutate(CREATE_TASK, { input })).createTask.id}`);
  }
  return (
    <FormDialog
      title="New task"
      submitLabel="Start task"
      isWide
      onSubmit={create}
      onClose={onClose}
    >
      <TextArea
        name="prompt"
        label="Prompt"
        rows={6}
        placeholder="What the agent is to do"
        required
      />
      <WorkerFields />
      <MoreOptions>
        <TextField name="title" label="Title" placeholder="The start of the prompt" />
        <LimitFields usualRounds={25} />
      </MoreOptions>
    </FormDialog>
  );
}
