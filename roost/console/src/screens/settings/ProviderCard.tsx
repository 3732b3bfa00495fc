import { KeyRound, List, Trash2 } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { ProviderCardFragment, TestProviderMutation } from "../../generated/graphql";
import { Status } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, TextField } from "../../ui/Form";
import { countOf, formatDuration, formatNumber } from "../../ui/format";
import { Menu, MenuItem } from "../../ui/Menu";
import { Notice } from "../../ui/Notice";
import { Facts } from "../../ui/Page";
import { API_NAMES, DELETE_PROVIDER, TEST_PROVIDER, UPDATE_PROVIDER } from "./AddProvider";
import { ModelsDialog } from "./ModelsDialog";

graphql(`
  fragment ProviderCard on ModelProvider {
    id
    name
    source
    api
    baseUrl
    maskedKey
    problem
    instance { id name displayName }
    health { status error lastHour { calls failures firstTokenMs } }
    models { name contextWindow maxOutputTokens reasoning images }
  }
`);

const HEALTH = {
  UP: <Status value="WORKING" tone="good" />,
  DOWN: <Status value="LAST_CALL_FAILED" tone="bad" />,
  UNKNOWN: <Status value="NOT_USED_YET" tone="neutral" />,
};

export function ProviderCard({ provider }: { provider: ProviderCardFragment }) {
  const { id, name, source, instance, health, models } = provider;
  const [dialog, setDialog] = useState<"key" | "models" | "delete">();
  const [test, setTest] = useState<TestProviderMutation["testModelProvider"]>();
  const close = () => setDialog(undefined);
  const problem = provider.problem ?? (health.status === "DOWN" ? health.error : null);
  const hour = health.lastHour;

  async function runTest() {
    setTest(undefined);
    setTest((await mutate(TEST_PROVIDER, { id })).testModelProvider);
  }

  async function replaceKey(values: FormValues) {
    const baseUrl = values.optional("baseUrl");
    const address = baseUrl && baseUrl !== provider.baseUrl ? { baseUrl } : {};
    await mutate(UPDATE_PROVIDER, { input: { id, apiKey: values.optional("apiKey"), ...address } });
    await runTest();
  }

  return (
    <section
      className="card stack provider-card"
      aria-label={instance ? `${name} on ${instance.displayName}` : name}
    >
      <div className="page-heading">
        <div className="grow">
          <div className="row page-title">
            <h3>{name}</h3>
            {HEALTH[health.status]}
          </div>
          <p className="muted small">
            {provider.baseUrl} · {API_NAMES[provider.api]}
            {source === "CONFIG" && instance && (
              <>
                {" "}
                · <Link href={`/fleet/${instance.name}/config`}>Defined in a config</Link>
              </>
            )}
          </p>
        </div>
        <div className="row">
          <Button onClick={runTest}>Test</Button>
          <Menu label={`Actions for ${name}`}>
            <MenuItem icon={List} onSelect={() => setDialog("models")}>
              Models
            </MenuItem>
            {source !== "CONFIG" && (
              <>
                <MenuItem icon={KeyRound} onSelect={() => setDialog("key")}>
                  {source === "WORKSPACE" ? "Replace the key or address" : "Replace the key"}
                </MenuItem>
                <MenuItem icon={Trash2} isDestructive onSelect={() => setDialog("delete")}>
                  Delete
                </MenuItem>
              </>
            )}
          </Menu>
        </div>
      </div>
      <Facts
        items={{
          Key:
            provider.maskedKey === null ? (
              "None"
            ) : (
              <span className="mono">{provider.maskedKey}</span>
            ),
          Models: models[0]
            ? `${models[0].name}${models.length > 1 ? ` and ${formatNumber(models.length - 1)} more` : ""}`
            : "None listed",
          "Used by": instance?.displayName ?? "All instances",
          "Last hour": hour?.calls
            ? `${countOf(hour.calls, "call")}, ${formatNumber(hour.failures)} failed`
            : "No calls",
          "First token after": hour?.firstTokenMs != null && formatDuration(hour.firstTokenMs),
        }}
      />
      {problem && problem !== test?.error && <Notice tone="warning">{problem}</Notice>}
      <div role="status">
        {test && (
          <Notice tone={test.ok ? "good" : "warning"}>
            {test.ok
              ? `The test passed in ${formatDuration(test.latencyMs)}.`
              : `The test failed. ${test.error}`}
          </Notice>
        )}
      </div>
      {dialog === "models" && <ModelsDialog provider={provider} onClose={close} />}
      {dialog === "key" && (
        <FormDialog
          title={`Replace the key of ${name}`}
          submitLabel="Save and test"
          onSubmit={replaceKey}
          onClose={close}
        >
          <TextField
            name="apiKey"
            label="API key"
            type="password"
            hint="It is used from the next call on."
            required={provider.maskedKey !== null}
          />
          {source === "WORKSPACE" && (
            <TextField name="baseUrl" label="Address" defaultValue={provider.baseUrl} required />
          )}
        </FormDialog>
      )}
      {dialog === "delete" && (
        <FormDialog
          title="Delete this provider?"
          submitLabel="Delete"
          isDestructive
          onSubmit={() => mutate(DELETE_PROVIDER, { id })}
          onClose={close}
        >
          <p>
            Agents can no longer call the models of <strong>{name}</strong>, and{" "}
            {source === "CREDENTIAL"
              ? "the credential that holds its key is deleted"
              : "its key is lost"}
            .
          </p>
        </FormDialog>
      )}
    </section>
  );
}
