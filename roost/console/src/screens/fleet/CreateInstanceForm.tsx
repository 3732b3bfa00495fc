import type { ReactNode } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import { Form, type FormValues, TextField } from "../../ui/Form";

const CREATE_INSTANCE = graphql(`
  mutation CreateInstance($input: CreateInstanceInput!) { createInstance(input: $input) { id name } }
`);

type CreateInstanceFormProps = {
  suggestedName?: string;
  actions?: ReactNode;
  onCreated: (name: string) => void;
};

export function CreateInstanceForm({ suggestedName, actions, onCreated }: CreateInstanceFormProps) {
  const { workspace } = useSignedIn();
  async function create(values: FormValues) {
    const input = { workspaceId: workspace.id, displayName: values.text("displayName") };
    onCreated((await mutate(CREATE_INSTANCE, { input })).createInstance.name);
  }
  return (
    <Form submitLabel="Create instance" onSubmit={create} actions={actions}>
      <TextField
        name="displayName"
        label="Name"
        hint="An instance is one OpenClaw agent, with its own files and memory."
        defaultValue={suggestedName}
        required
        autoFocus
      />
    </Form>
  );
}
