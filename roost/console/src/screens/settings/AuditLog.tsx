import { RefreshCw, ScrollText } from "lucide-react";
import { graphql } from "../../api/graphql";
import { usePagedQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { AuditEventType } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { Filters, keyIn, SelectFilter } from "../../ui/Filters";
import { searchInstances } from "../../ui/InstancePicker";
import { Section } from "../../ui/Page";
import { type Choices, Picker } from "../../ui/Picker";
import { useAddressState } from "../../ui/Search";
import { Empty } from "../../ui/States";
import { PagedTable } from "../../ui/Table";
import { searchUsers } from "../../ui/UserPicker";

const AUDIT_LOG = graphql(`
  query AuditLog($filter: AuditLogFilter!, $after: String) {
    auditLog(filter: $filter, after: $after) {
      nodes { id eventType details instanceName username sourceIp createdAt }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);

/** Entries have no event of their own. Most are written along with one of these. */
const EVENTS = [
  "SshStateChanged",
  "InstanceConfigChanged",
  "InstanceUpdated",
  "ActionCardChanged",
  "CredentialRequested",
  "CredentialDecided",
  "IntegrationChanged",
  "ChannelChanged",
  "SnapshotChanged",
  "SkillChanged",
  "McpServerChanged",
] as const;

const KINDS: Record<AuditEventType, string> = {
  ACCOUNT_CHANGE: "Account changed",
  ALLOWED_IPS_CHANGE: "Allowed addresses set",
  INTEGRATION_CALL: "App called",
  INTEGRATION_CHANGE: "App changed",
  AUDIT_PURGE: "Audit log purged",
  IP_RESTRICTED: "Caller's address refused",
  CHANNEL_CHANGE: "Channel changed",
  COMMAND_APPROVAL: "Command decided",
  CONFIG_CHANGE: "Config changed",
  CREDENTIAL_DECISION: "Credential decided",
  CREDENTIAL_REQUEST: "Credential requested",
  DESKTOP_SESSION: "Desktop used",
  FILE_OPERATION: "File used",
  EXTENSION_CHANGE: "Skill or MCP server changed",
  SNAPSHOT: "Snapshot",
  CONNECTION: "SSH connected",
  DISCONNECTION: "SSH disconnected",
  CONNECTION_FAILED: "SSH failed",
  HEALTH_CHECK: "SSH health check",
  FINGERPRINT_MISMATCH: "SSH key mismatch",
  KEY_ROTATION: "SSH key rotated",
  RECONNECTION: "SSH reconnected",
  TUNNEL_STATUS: "SSH tunnel",
  TERMINAL_SESSION: "Terminal used",
  UPGRADE: "Upgrade",
  WORKSPACE_DELETION: "Workspace deleted",
};

export function AuditLog() {
  const { viewer } = useSignedIn();
  const [chosenKind, setKind] = useAddressState("kind");
  const [instance, setInstance] = useAddressState("instance");
  const [user, setUser] = useAddressState("user");
  const [from, setFrom] = useAddressState("from");
  const [to, setTo] = useAddressState("to");
  const kind = keyIn(KINDS, chosenKind);
  const filter = {
    eventTypes: kind && [kind],
    instanceName: instance || null,
    username: user || null,
    since: midnight(from, 0),
    until: midnight(to, 1),
  };
  const isBackwards = filter.since && filter.until && filter.since >= filter.until;
  const query = usePagedQuery(AUDIT_LOG, isBackwards ? null : { filter }, (data) => data.auditLog, {
    on: EVENTS,
  });
  const isFiltered = Object.values(filter).some(Boolean);
  return (
    <Section
      title="Audit log"
      description={`What bears on security, ${viewer.isAdmin ? "on this whole server" : "in all workspaces that you own"}.`}
      actions={
        <Button icon={RefreshCw} onClick={query.retry}>
          Refresh
        </Button>
      }
    >
      <Filters>
        <SelectFilter
          label="Kind"
          options={{ "": "All kinds", ...KINDS }}
          value={kind ?? ""}
          onChange={setKind}
        />
        <Picker
          label="Instance"
          placeholder="All instances"
          value={instance}
          onChange={setInstance}
          search={async (text) => orAsTyped(text, await searchInstances(null, text, "name"))}
        />
        <Picker
          label="Person"
          placeholder="Everyone"
          value={user}
          onChange={setUser}
          search={async (text) => orAsTyped(text, await searchUsernames(text))}
        />
        <div className="audit-days">
          <DayFilter label="From" value={from} onChange={setFrom} />
          <DayFilter label="To" value={to} onChange={setTo} />
        </div>
      </Filters>
      {isBackwards ? (
        <Empty title="The first day lies after the last" />
      ) : (
        <PagedTable
          label="Audit log"
          query={query}
          empty={
            isFiltered ? (
              <Empty title="No entries match" />
            ) : (
              <Empty icon={ScrollText} title="No entries yet" />
            )
          }
          columns={[
            {
              title: "What",
              cell: ({ eventType, details, createdAt, instanceName, username }) => (
                <>
                  <p>{KINDS[eventType]}</p>
                  <p className="muted small">{details}</p>
                  <p className="muted small narrow-only">
                    {[formatMoment(createdAt), instanceName, username ?? "Roost"]
                      .filter(Boolean)
                      .join(" · ")}
                  </p>
                </>
              ),
            },
            { title: "Instance", isMinor: true, cell: ({ instanceName }) => instanceName },
            {
              title: "Who",
              isMinor: true,
              cell: ({ username, sourceIp }) => (
                <>
                  {username ?? <span className="muted">Roost</span>}
                  <p className="muted small">{sourceIp}</p>
                </>
              ),
            },
            {
              title: "When",
              isMinor: true,
              cell: ({ createdAt }) => <time dateTime={createdAt}>{formatMoment(createdAt)}</time>,
            },
          ]}
        />
      )}
    </Section>
  );
}

type DayFilterProps = { label: string; value: string; onChange: (value: string) => void };

function DayFilter({ label, value, onChange }: DayFilterProps) {
  return (
    <label className="audit-day">
      {label}
      <input
        type="date"
        className="control"
        max="9998-12-31"
        value={value}
        onChange={({ target }) => onChange(target.value)}
      />
    </label>
  );
}

const formatMoment = (time: string) =>
  new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });

/** The start of a day, or of a later one, in the browser's zone. Null for a year half typed. */
function midnight(day: string, daysLater: number): string | null {
  const date = new Date(`${day}T00:00`);
  date.setDate(date.getDate() + daysLater);
  return date.getFullYear() >= 1000 ? date.toISOString() : null;
}

async function searchUsernames(text: string): Promise<Choices> {
  const found = await searchUsers(null, text);
  return { ...found, choices: found.choices.map(({ label }) => ({ value: label, label })) };
}

/** Entries outlast users and instances, so a name that is not found can be chosen too. */
function orAsTyped(text: string, found: Choices): Choices {
  const name = text.trim();
  if (!name || found.choices.some(({ value }) => value === name)) return found;
  return {
    ...found,
    choices: [...found.choices, { value: name, label: name, note: "Exactly this name" }],
  };
}
