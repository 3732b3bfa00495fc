import { useState } from "react";
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, MoreOptions, SelectField, TextArea, TextField } from "../../ui/Form";
import { labelOf } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { TimeLimitField, timeLimitIn, WorkerFields } from "./WorkFields";

const LOOP_DEFINITIONS = graphql(`
  query LoopDefinitions($workspaceId: ID!) {
    loopDefinitions(workspaceId: $workspaceId) {
      id
      name
      description
      disabledReason
      recipe { maxIterations timeoutSeconds stages { role } parameters { name description default } }
    }
  }
`);
const START_LOOP = graphql(
  `mutation StartLoop($input: StartLoopInput!) { startLoop(input: $input) { id } }`,
);

export function LoopDialog({ onClose }: { onClose: () => void }) {
  const { workspace } = useSignedIn();
  const [, navigate] = useLocation();
  const [chosen, setChosen] = useState<string>();
  const { data, error } = useLiveQuery(
    LOOP_DEFINITIONS,
    { workspaceId: workspace.id },
    { on: ["LoopDefinitionChanged", "LoopDefinitionDeleted"] },
  );
  const definitions = data?.loopDefinitions ?? [];
  const definition = definitions.find(({ name }) => name === chosen) ?? definitions[0];
  const recipe = definition?.recipe;

  async function start(values: FormValues) {
    const parameters = recipe?.parameters.flatMap(({ name }) => {
      const value = values.optional(`parameters.${name}`);
      return value ? [{ name, value }] : [];
    });
    const input = {
      instanceId: values.text("instanceId"),
      agentId: values.text("agentId"),
      definition: values.text("definition"),
      goal: values.text("goal"),
      parameters,
      maxIterations: values.integer("maxIterations"),
      timeoutSeconds: timeLimitIn(values),
    };
    navigate(`/automation/loops/${(await mutate(START_LOOP, { input })).startLoop.id}`);
  }

  return (
    <FormDialog title="New loop" submitLabel="Start loop" isWide onSubmit={start} onClose={onClose}>
      <TextArea name="goal" label="Goal" placeholder="What every stage works towards" required />
      <SelectField
        name="definition"
        label="Definition"
        hint={definition?.description}
        value={definition?.name ?? ""}
        onChange={({ target }) => setChosen(target.value)}
        required
      >
        {definitions.map(({ name, recipe }) => (
          <option key={name} value={name}>
            {name}: {recipe.stages.map(({ role }) => role).join(" → ")}
          </option>
        ))}
      </SelectField>
      {error && <Notice tone="bad">{error.message}</Notice>}
      {definition?.disabledReason && <Notice tone="warning">{definition.disabledReason}</Notice>}
      {recipe?.parameters.map((parameter) => (
        <TextField
          key={`${definition?.name} ${parameter.name}`}
          name={`parameters.${parameter.name}`}
          label={labelOf(parameter.name.toUpperCase())}
          hint={parameter.description}
          placeholder={parameter.default ?? ""}
          required={parameter.default === null}
        />
      ))}
      <WorkerFields hasRole={false} />
      {recipe && (
        <MoreOptions>
          <div className="columns">
            <TextField
              name="maxIterations"
              label="Most iterations"
              inputMode="numeric"
              placeholder={String(recipe.maxIterations)}
            />
            <TimeLimitField usualSeconds={recipe.timeoutSeconds} />
          </div>
        </MoreOptions>
      )}
    </FormDialog>
  );
}
