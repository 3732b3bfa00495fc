import { X } from "lucide-react";
import { useState } from "react";
import { badInput } from "../../api/errors";
import { mutate } from "../../api/requests";
import type { ProviderCardFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Dialog, FormDialog } from "../../ui/Dialog";
import { Checkbox, type FormValues, SelectField, TextField } from "../../ui/Form";
import { formatNumber } from "../../ui/format";
import { Empty } from "../../ui/States";
import { Table } from "../../ui/Table";
import { UPDATE_PROVIDER } from "./AddProvider";

type ModelsDialogProps = { provider: ProviderCardFragment; onClose: () => void };

/** A provider's models. Only those of one that was added as a provider can be changed here. */
export function ModelsDialog({ provider, onClose }: ModelsDialogProps) {
  if (provider.source === "WORKSPACE") return <ModelsForm provider={provider} onClose={onClose} />;
  return (
    <Dialog title={`Models of ${provider.name}`} onClose={onClose}>
      <Table
        label="Models"
        rows={provider.models}
        keyOf={({ name }) => name}
        empty={
          <Empty title="It has no list of models">
            Instances have those that their config, agents and roles name.
          </Empty>
        }
        columns={[
          { title: "Model", cell: ({ name }) => name },
          {
            title: "Context window",
            kind: "number",
            cell: ({ contextWindow }) =>
              contextWindow ? formatNumber(contextWindow) : "Not known",
          },
        ]}
      />
    </Dialog>
  );
}

function ModelsForm({ provider, onClose }: ModelsDialogProps) {
  const [models, setModels] = useState(provider.models);
  const [asksProvider, setAsksProvider] = useState(false);

  function namedIn(values: FormValues) {
    const kept = models.map(({ name, maxOutputTokens, reasoning, images }) => ({
      name,
      maxOutputTokens,
      reasoning,
      images,
      contextWindow: values.integer(`window ${name}`),
    }));
    const isDefault = ({ name }: { name: string }) => Number(name === values.text("default"));
    const all = [...kept, ...values.list("models").map((name) => ({ name }))];
    if (!all.length) throw badInput("models", "Name at least one model.");
    return all.toSorted((a, b) => isDefault(b) - isDefault(a));
  }

  const save = async (values: FormValues) =>
    mutate(UPDATE_PROVIDER, {
      input: { id: provider.id, models: asksProvider ? null : namedIn(values) },
    });

  return (
    <FormDialog
      title={`Models of ${provider.name}`}
      submitLabel="Save"
      onSubmit={save}
      onClose={onClose}
    >
      {!asksProvider && models.length > 0 && (
        <>
          <SelectField name="default" label="Default model">
            {models.map(({ name }) => (
              <option key={name} value={name}>
                {name}
              </option>
            ))}
          </SelectField>
          <div className="stack tight">
            <h3>Models, and their context windows in tokens</h3>
            <ul className="plain-list model-rows">
              {models.map((model) => (
                <li key={model.name}>
                  <TextField
                    name={`window ${model.name}`}
                    label={model.name}
                    aria-label={`Context window of ${model.name}`}
                    inputMode="numeric"
                    placeholder="Not known"
                    defaultValue={model.contextWindow ?? ""}
                  />
                  <Button
                    variant="quiet"
                    small
                    icon={X}
                    label={`Remove ${model.name}`}
                    onClick={() => setModels(models.filter((each) => each !== model))}
                  />
                </li>
              ))}
            </ul>
          </div>
        </>
      )}
      {!asksProvider && (
        <TextField
          name="models"
          label="Add models"
          hint="By the provider's own names, with commas between them."
        />
      )}
      <Checkbox
        name="asksProvider"
        label="Use the provider's own list instead"
        hint="Roost then reads it again with each test."
        checked={asksProvider}
        onChange={({ target }) => setAsksProvider(target.checked)}
      />
    </FormDialog>
  );
}
