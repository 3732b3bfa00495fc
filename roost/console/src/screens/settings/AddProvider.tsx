import { type ReactNode, useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { useSignedIn } from "../../app/viewer";
import type { ModelApi, TestProviderMutation } from "../../generated/graphql";
import { Checkbox, Form, type FormValues, SelectField, TextField } from "../../ui/Form";
import { countOf, formatDuration } from "../../ui/format";
import { Notice } from "../../ui/Notice";

const CREATE_PROVIDER = graphql(`
  mutation CreateProvider($input: CreateModelProviderInput!) { createModelProvider(input: $input) { id } }
`);
export const UPDATE_PROVIDER = graphql(`
  mutation UpdateProvider($input: UpdateModelProviderInput!) { updateModelProvider(input: $input) { id } }
`);
export const DELETE_PROVIDER = graphql(
  `mutation DeleteProvider($id: ID!) { deleteModelProvider(id: $id) }`,
);
export const TEST_PROVIDER = graphql(`
  mutation TestProvider($id: ID!) {
    testModelProvider(id: $id) {
      ok
      error
      latencyMs
      provider { id name models { name contextWindow maxOutputTokens reasoning images } }
    }
  }
`);

type Test = TestProviderMutation["testModelProvider"];

/** The vendors whose name alone tells Roost their address and API. */
const VENDORS = {
  anthropic: "Anthropic",
  openai: "OpenAI",
  google: "Google Gemini",
  openrouter: "OpenRouter",
  xai: "xAI",
  deepseek: "DeepSeek",
  groq: "Groq",
  mistral: "Mistral",
  nvidia: "NVIDIA",
  together: "Together",
};

export const API_NAMES: Record<ModelApi, string> = {
  OPENAI_CHAT_COMPLETIONS: "OpenAI Chat Completions",
  OPENAI_RESPONSES: "OpenAI Responses",
  ANTHROPIC_MESSAGES: "Anthropic Messages",
  GEMINI: "Gemini",
};

type AddProviderProps = { onAdded: () => void; actions?: ReactNode };

/** Adds a provider if its test passes, and then asks which of its models is the default. */
export function AddProvider({ onAdded, actions }: AddProviderProps) {
  const { workspace } = useSignedIn();
  const [kind, setKind] = useState("anthropic");
  const [passed, setPassed] = useState<Test>();
  const isVendor = kind in VENDORS;

  async function add(values: FormValues) {
    const models = values.list("models").map((name) => ({ name }));
    const input = {
      workspaceId: workspace.id,
      name: values.optional("name") ?? kind,
      api: values.optional("api") as ModelApi | null,
      baseUrl: values.optional("baseUrl"),
      apiKey: values.optional("apiKey"),
      models: models.length ? models : null,
    };
    const { id } = (await mutate(CREATE_PROVIDER, { input }, { isFrequent: true }))
      .createModelProvider;
    const test = (await mutate(TEST_PROVIDER, { id }, { isFrequent: true })).testModelProvider;
    // Naming the models is the way to add a provider that cannot list them, and so fails the test.
    if (test.provider.models.length && (test.ok || models.length)) return setPassed(test);
    await mutate(DELETE_PROVIDER, { id });
    throw new Error(`The provider was not added. ${test.error ?? "It lists no chat model."}`);
  }

  if (passed) return <DefaultModelForm test={passed} onChosen={onAdded} />;
  return (
    <Form submitLabel="Add and test" onSubmit={add} actions={actions}>
      <SelectField
        name="kind"
        label="Provider"
        value={kind}
        onChange={({ target }) => setKind(target.value)}
      >
        {Object.entries({
          ...VENDORS,
          ollama: "Ollama",
          other: "Another, such as vLLM or llama.cpp",
        }).map(([value, label]) => (
          <option key={value} value={value}>
            {label}
          </option>
        ))}
      </SelectField>
      {kind === "other" && (
        <div className="columns">
          <TextField name="name" label="Name" hint="Its models' names begin with it." required />
          <SelectField name="api" label="API">
            {Object.entries(API_NAMES).map(([value, label]) => (
              <option key={value} value={value}>
                {label}
              </option>
            ))}
          </SelectField>
        </div>
      )}
      {!isVendor && (
        <TextField
          key={kind}
          name="baseUrl"
          label="Address"
          hint="As the server that runs Roost reaches it."
          defaultValue={kind === "ollama" ? "http://localhost:11434" : ""}
          required
        />
      )}
      {kind !== "ollama" && (
        <TextField
          name="apiKey"
          label="API key"
          type="password"
          hint="Roost keeps it encrypted, and never shows it again."
          required={isVendor}
        />
      )}
      {kind === "other" && (
        <TextField
          name="models"
          label="Models"
          hint="Only for a provider that cannot list its models. Separate them with commas."
        />
      )}
    </Form>
  );
}

function DefaultModelForm({ test, onChosen }: { test: Test; onChosen: () => void }) {
  const { id, name, models } = test.provider;
  const [chosen, setChosen] = useState(0);
  const model = models[chosen];
  const isVendor = name in VENDORS;

  async function save(values: FormValues) {
    const told = {
      contextWindow: values.integer("contextWindow"),
      reasoning: values.isChecked("reasoning") || null,
      images: values.isChecked("images") || null,
    };
    const inputs = [...models.slice(chosen, chosen + 1), ...models.toSpliced(chosen, 1)].map(
      (each, index) => ({
        name: each.name,
        maxOutputTokens: each.maxOutputTokens,
        contextWindow: each.contextWindow ?? (index ? null : told.contextWindow),
        reasoning: each.reasoning ?? (index ? null : told.reasoning),
        images: each.images ?? (index ? null : told.images),
      }),
    );
    // A provider whose models are named no longer follows its own list, so name them only if needed.
    const changes = chosen || Object.values(told).some(Boolean) ? { models: inputs } : {};
    await mutate(UPDATE_PROVIDER, { input: { id, ...changes } });
    onChosen();
  }

  return (
    <Form submitLabel="Use this model" onSubmit={save}>
      <div role="status">
        {test.ok ? (
          <Notice tone="good">{`${name} answered in ${formatDuration(test.latencyMs)}, and has ${countOf(models.length, "model")}.`}</Notice>
        ) : (
          <Notice tone="warning">{`${name} was added with the models that you named, but its test failed. ${test.error}`}</Notice>
        )}
      </div>
      <SelectField
        name="model"
        label="Default model"
        value={chosen}
        onChange={({ target }) => setChosen(Number(target.value))}
        autoFocus
      >
        {models.map((each, index) => (
          <option key={each.name} value={index}>
            {each.name}
          </option>
        ))}
      </SelectField>
      {!isVendor && !model?.contextWindow && (
        <TextField
          name="contextWindow"
          label="Context window"
          inputMode="numeric"
          hint="In tokens, as the model is served. This provider does not report it."
        />
      )}
      {!isVendor && model?.reasoning == null && (
        <Checkbox name="reasoning" label="It shows its reasoning" />
      )}
      {!isVendor && model?.images == null && <Checkbox name="images" label="It can see images" />}
    </Form>
  );
}
