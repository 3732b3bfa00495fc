import { KeyRound, Plus } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { mutate } from "../../api/requests";
import { Badge } from "../../ui/Badge";
import { Button } from "../../ui/Button";
import { Copyable } from "../../ui/Copyable";
import { Dialog, FormDialog } from "../../ui/Dialog";
import { type FormValues, SelectField, TextField } from "../../ui/Form";
import { Notice } from "../../ui/Notice";
import { Section } from "../../ui/Page";
import { Empty } from "../../ui/States";
import { PagedTable } from "../../ui/Table";
import { Time } from "../../ui/Time";

const API_TOKENS = graphql(`
  query ApiTokens($after: String) {
    apiTokens(after: $after) {
      nodes { id name masked createdAt expiresAt }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const CREATE_TOKEN = graphql(
  `mutation CreateToken($input: CreateApiTokenInput!) { createApiToken(input: $input) { token } }`,
);
const REVOKE_TOKEN = graphql(`mutation RevokeToken($id: ID!) { revokeApiToken(id: $id) }`);
const DAY_MS = 86_400_000;

export function Tokens() {
  const query = usePagedQuery(API_TOKENS, {}, (data) => data.apiTokens);
  const [isAdding, setIsAdding] = useState(false);
  const [made, setMade] = useState<string>();
  const [revoking, setRevoking] = useState<{ id: string; name: string }>();

  async function create(values: FormValues) {
    const days = values.integer("days");
    const expiresAt = days ? new Date(Date.now() + days * DAY_MS).toISOString() : null;
    const input = { name: values.text("name"), expiresAt };
    setMade((await mutate(CREATE_TOKEN, { input })).createApiToken.token);
  }

  return (
    <Section
      title="API tokens"
      description="With a token, a program can do all that you can, in every workspace of yours."
      actions={
        <Button variant="primary" icon={Plus} onClick={() => setIsAdding(true)}>
          New token
        </Button>
      }
    >
      <PagedTable
        label="API tokens"
        query={query}
        empty={<Empty icon={KeyRound} title="You have no API tokens" />}
        columns={[
          { title: "Name", cell: ({ name }) => name },
          {
            title: "Token",
            isMinor: true,
            cell: ({ masked }) => <span className="mono">{masked}</span>,
          },
          { title: "Created", isMinor: true, cell: ({ createdAt }) => <Time value={createdAt} /> },
          { title: "Expires", cell: ({ expiresAt }) => <Expiry at={expiresAt} /> },
          {
            title: "Actions",
            kind: "actions",
            cell: (token) => (
              <Button small aria-label={`Revoke ${token.name}`} onClick={() => setRevoking(token)}>
                Revoke
              </Button>
            ),
          },
        ]}
      />
      {isAdding && (
        <FormDialog
          title="New API token"
          submitLabel="Create token"
          onSubmit={create}
          onClose={() => setIsAdding(false)}
        >
          <TextField
            name="name"
            label="Name"
            hint="What it is for, so that you know which to revoke."
            required
          />
          <SelectField name="days" label="Expires" defaultValue="90">
            <option value="7">In 7 days</option>
            <option value="30">In 30 days</option>
            <option value="90">In 90 days</option>
            <option value="365">In a year</option>
            <option value="">Never</option>
          </SelectField>
        </FormDialog>
      )}
      {made && !isAdding && <NewToken token={made} onClose={() => setMade(undefined)} />}
      {revoking && (
        <FormDialog
          title="Revoke this token?"
          submitLabel="Revoke"
          isDestructive
          onSubmit={() => mutate(REVOKE_TOKEN, { id: revoking.id })}
          onClose={() => setRevoking(undefined)}
        >
          <p>
            Programs that use <strong>{revoking.name}</strong> are shut out at once.
          </p>
        </FormDialog>
      )}
    </Section>
  );
}

function Expiry({ at }: { at: string | null }) {
  if (!at) return "Never";
  return Date.parse(at) > Date.now() ? <Time value={at} /> : <Badge tone="bad">Expired</Badge>;
}

function NewToken({ token, onClose }: { token: string; onClose: () => void }) {
  return (
    <Dialog title="Your new token" onClose={onClose}>
      <div className="stack">
        <Copyable label="Token" text={token} />
        <Notice tone="warning">Copy it now. It is not shown again.</Notice>
        <p className="muted">
          Send it as <code>Authorization: Bearer …</code>, or put it in <code>ROOST_TOKEN</code> for
          the command line.
        </p>
        <div className="row end">
          <Button variant="primary" onClick={onClose}>
            Done
          </Button>
        </div>
      </div>
    </Dialog>
  );
}
