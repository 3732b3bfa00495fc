import { graphql } from "../api/graphql";
import { mutate } from "../api/requests";
import { Form, TextField } from "../ui/Form";

const CREATE_WORKSPACE = graphql(`
  mutation CreateWorkspace($name: String!) { createWorkspace(input: { name: $name }) { id } }
`);

export function NewWorkspaceForm({ onCreated }: { onCreated: (id: string) => void }) {
  return (
    <Form
      submitLabel="Create workspace"
      onSubmit={async (values) => {
        const { createWorkspace } = await mutate(CREATE_WORKSPACE, { name: values.text("name") });
        onCreated(createWorkspace.id);
      }}
    >
      <TextField
        name="name"
        label="Name"
        hint="A workspace has its own people, keys and instances."
        required
      />
    </Form>
  );
}
