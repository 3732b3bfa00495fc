import { useId } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import type { AgentSettingsFragment, ResponseLength, ToolSet } from "../../../generated/graphql";
import { FormDialog } from "../../../ui/Dialog";
import { Options } from "../../../ui/Filters";
import { type FormValues, MoreOptions, SelectField, TextArea, TextField } from "../../../ui/Form";
import type { InstanceDialogProps } from "../dialogs";

graphql(`
  fragment AgentSettings on Agent { id displayName description avatar soul backstory model responseLength toolSet }
`);
const MODELS = graphql(`
  query ModelsForAgent($instanceId: ID!) { instance(id: $instanceId) { id models { id qualifiedName available } } }
`);
const CREATE = graphql(
  `mutation CreateAgent($input: CreateAgentInput!) { createAgent(input: $input) { id name } }`,
);
const UPDATE = graphql(
  `mutation UpdateAgent($input: UpdateAgentInput!) { updateAgent(input: $input) { id } }`,
);

export const LENGTHS: Record<ResponseLength, string> = {
  AUTO: "As it sees fit",
  SHORT: "Short",
  MEDIUM: "Medium",
  LONG: "Long",
};
export const TOOL_SETS: Record<ToolSet, string> = { FULL: "All", LEAN: "Few, for small models" };

/** Changes an agent, or without one creates it. */
export function AgentDialog({
  instance,
  agent,
  onClose,
}: InstanceDialogProps & { agent?: AgentSettingsFragment }) {
  const { id: instanceId, status, viewerPermissions } = instance;
  const [, navigate] = useLocation();
  const listId = useId();
  const canAsk = status === "RUNNING" && viewerPermissions.canChat;
  const models = useLiveQuery(MODELS, canAsk ? { instanceId } : null).data?.instance?.models ?? [];

  async function save(values: FormValues) {
    const settings = {
      displayName: values.text("displayName"),
      description: values.optional("description"),
      avatar: values.optional("avatar"),
      soul: values.optional("soul"),
      backstory: values.optional("backstory"),
      model: values.optional("model"),
      responseLength: values.text("responseLength") as ResponseLength,
      toolSet: values.text("toolSet") as ToolSet,
    };
    if (agent) return mutate(UPDATE, { input: { id: agent.id, ...settings } });
    const { createAgent } = await mutate(CREATE, { input: { instanceId, ...settings } });
    navigate(`/fleet/${instance.name}/agents/${createAgent.name}`);
  }

  return (
    <FormDialog
      title={agent ? `Edit ${agent.displayName}` : "New agent"}
      submitLabel={agent ? "Save" : "Create agent"}
      onSubmit={save}
      onClose={onClose}
    >
      <TextField name="displayName" label="Name" defaultValue={agent?.displayName} required />
      <TextField
        name="description"
        label="What it is for"
        hint="For people. The model is not told."
        defaultValue={agent?.description ?? ""}
      />
      <TextArea
        name="soul"
        label="Character"
        hint="Its values and tone, which are in each of its prompts."
        defaultValue={agent?.soul ?? ""}
      />
      <TextField
        name="model"
        label="Model"
        list={listId}
        placeholder="The instance’s"
        defaultValue={agent?.model ?? ""}
      />
      <datalist id={listId}>
        {models
          .filter(({ available }) => available)
          .map(({ qualifiedName }) => (
            <option key={qualifiedName} value={qualifiedName} />
          ))}
      </datalist>
      <MoreOptions>
        <TextArea name="backstory" label="Background" defaultValue={agent?.backstory ?? ""} />
        <TextField
          name="avatar"
          label="Avatar"
          hint="An emoji or initials."
          defaultValue={agent?.avatar ?? ""}
        />
        <div className="columns">
          <SelectField name="responseLength" label="Answers" defaultValue={agent?.responseLength}>
            <Options labels={LENGTHS} />
          </SelectField>
          <SelectField name="toolSet" label="Tools" defaultValue={agent?.toolSet}>
            <Options labels={TOOL_SETS} />
          </SelectField>
        </div>
      </MoreOptions>
    </FormDialog>
  );
}
