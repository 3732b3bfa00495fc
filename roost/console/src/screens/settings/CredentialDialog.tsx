import { useState } from "react";
import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { CredentialPolicy, ListedCredentialFragment } from "../../generated/graphql";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, SelectField, TextArea, TextField } from "../../ui/Form";

const SET_CREDENTIAL = graphql(
  `mutation SetCredential($input: SetCredentialInput!) { setCredential(input: $input) { id } }`,
);

export const POLICIES: Record<CredentialPolicy, { label: string; hint: string }> = {
  ENVIRONMENT: {
    label: "Always",
    hint: "It is an environment variable. Agents restart to take it up, once their running turns have ended.",
  },
  ALLOW: {
    label: "When they ask",
    hint: "An agent says what it is for, and the audit log records that.",
  },
  ASK: { label: "If an owner approves", hint: "Each request waits in the inbox." },
  DENY: { label: "Never", hint: "Agents that ask are refused." },
};

type Scope = { workspaceId?: string | undefined; instanceId?: string | undefined };

/** Whether a credential is set in this scope, unlike one that an instance has from its workspace. */
export const isOwnedBy = (scope: Scope, credential: ListedCredentialFragment) =>
  !scope.instanceId || !!credential.instanceId;

type CredentialDialogProps = {
  /** Empty for one that the user is to name. */
  givenKey: string;
  scope: Scope;
  scopeName: string;
  known: ListedCredentialFragment[];
  onClose: () => void;
};

export function CredentialDialog({
  givenKey,
  scope,
  scopeName,
  known,
  onClose,
}: CredentialDialogProps) {
  const [key, setKey] = useState(givenKey);
  const [chosenPolicy, setPolicy] = useState<CredentialPolicy>();
  const present = known.find((each) => each.key.toUpperCase() === key.trim().toUpperCase());
  const isSet = !!present && isOwnedBy(scope, present);
  const isChange = isSet && !!givenKey;
  const policy = chosenPolicy ?? present?.policy ?? "ENVIRONMENT";

  async function save(values: FormValues) {
    if (isSet && !givenKey)
      throw badInput("key", "This name is taken. Change that credential from its menu.");
    // Without a choice, Roost keeps the policy that the name has, and so never unguards it.
    const input = {
      ...scope,
      key,
      value: values.text("value") || null,
      policy: chosenPolicy,
      description: policy === "ENVIRONMENT" ? undefined : values.optional("description"),
    };
    await mutate(SET_CREDENTIAL, { input });
  }

  return (
    <FormDialog
      title={`${givenKey || "Credential"} for ${scopeName}`}
      submitLabel="Save"
      onSubmit={save}
      onClose={onClose}
    >
      {!givenKey && (
        <TextField
          name="key"
          label="Name"
          className="control mono"
          placeholder="GITHUB_TOKEN"
          autoCapitalize="characters"
          spellCheck={false}
          value={key}
          onChange={({ target }) => setKey(target.value)}
          required
        />
      )}
      {/* A password field would drop the line breaks of a pasted key file. */}
      <TextArea
        name="value"
        label="Value"
        className="control secret-text"
        rows={2}
        autoComplete="off"
        autoCapitalize="none"
        autoCorrect="off"
        spellCheck={false}
        hint={isChange && "Leave it empty to keep the present value."}
        required={!isChange}
      />
      <SelectField
        name="policy"
        label="Agents get it"
        hint={POLICIES[policy].hint}
        value={policy}
        onChange={({ target }) => setPolicy(target.value as CredentialPolicy)}
      >
        {Object.entries(POLICIES).map(([value, { label }]) => (
          <option key={value} value={value}>
            {label}
          </option>
        ))}
      </SelectField>
      {policy !== "ENVIRONMENT" && (
        <TextField
          name="description"
          label="Description"
          hint="What agents are told about it."
          defaultValue={present?.description ?? ""}
        />
      )}
    </FormDialog>
  );
}
