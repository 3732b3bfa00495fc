import { useState } from "react";
import { badInput } from "../../api/errors";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { useSignedIn } from "../../app/viewer";
import type { SpendingLimitsFragment } from "../../generated/graphql";
import { Options } from "../../ui/Filters";
import { type FormValues, SelectField, TextField } from "../../ui/Form";
import { labelOf } from "../../ui/format";
import { InstancePicker } from "../../ui/InstancePicker";
import { Notice } from "../../ui/Notice";
import { useAddressState } from "../../ui/Search";
import { describeLimits, TurnLimitFields, turnLimitsIn } from "../usage/TurnLimits";
import { formatTimeLimit } from "./Elapsed";

const WORK_CHOICES = graphql(`
  query WorkChoices($workspaceId: ID!) {
    instances(workspaceId: $workspaceId, first: 2) { nodes { id name } }
    roles(workspaceId: $workspaceId) { id name displayName access }
  }
`);
const WORK_AGENTS = graphql(`
  query WorkAgents($id: ID!) { instance(id: $id) { id agents { id name displayName allowedRoles } } }
`);
const WEEK_IN_MINUTES = 10_080;

/** What schedules, webhooks and tasks have in common. */
export type Assignment = {
  instance: { id: string } | null;
  agent: { name: string } | null;
  role: string;
  maxIterations: number;
  timeoutSeconds: number;
  limits: SpendingLimitsFragment | null;
};

type WorkerFieldsProps = { work?: Assignment | undefined; hasRole?: boolean; roleHint?: string };

/** The instance, agent and role. Work that exists stays on its instance. */
export function WorkerFields({ work, hasRole = true, roleHint }: WorkerFieldsProps) {
  const { workspace } = useSignedIn();
  const [filtered] = useAddressState("instance");
  const [chosen, setChosen] = useState(work?.instance?.id ?? filtered);
  const [agentName, setAgentName] = useState(work?.agent?.name ?? "main");
  const [role, setRole] = useState(work?.role ?? "");
  const choices = useLiveQuery(
    WORK_CHOICES,
    { workspaceId: workspace.id },
    { on: ["InstanceDeleted"] },
  );
  const instances = choices.data?.instances.nodes;
  const instance = chosen || (instances?.length === 1 && instances[0]?.id) || "";
  const found = useLiveQuery(WORK_AGENTS, instance ? { id: instance } : null, {
    on: ["AgentChanged", "AgentDeleted"],
  });
  const agents = found.data?.instance?.agents ?? [];
  const allowed = agents.find(({ name }) => name === agentName)?.allowedRoles;
  const roles = choices.data?.roles.filter(({ name }) => allowed?.includes(name) ?? true) ?? [];
  const failure = choices.error ?? found.error;
  // The present choice is always an option, so that a form never saves another in silence.
  const agentLabels = Object.fromEntries([
    [agentName, labelOf(agentName.toUpperCase())],
    ...agents.map((each) => [each.name, each.displayName]),
  ]);
  const roleLabels = Object.fromEntries([
    [role, role],
    ...roles.map(({ name, displayName, access }) => [
      name,
      access === "READ_ONLY" ? `${displayName} (read-only)` : displayName,
    ]),
  ]);
  return (
    <>
      {instances?.length === 0 && (
        <Notice tone="warning">You have no instance for this to run on yet.</Notice>
      )}
      {failure && <Notice tone="bad">{failure.message}</Notice>}
      <div className="columns">
        {!work && (
          <InstancePicker
            name="instanceId"
            label="Instance"
            placeholder="Search instances"
            required
            value={instance}
            onChange={(name) => {
              setChosen(name);
              setAgentName("main");
            }}
          />
        )}
        <SelectField
          name="agentId"
          label="Agent"
          value={agentName}
          onChange={({ target }) => setAgentName(target.value)}
        >
          <Options labels={agentLabels} />
        </SelectField>
        {hasRole && (
          <SelectField
            name="role"
            label="Role"
            hint={roleHint}
            value={role}
            onChange={({ target }) => setRole(target.value)}
          >
            <Options labels={work ? roleLabels : { ...roleLabels, "": "The agent's usual role" }} />
          </SelectField>
        )}
      </div>
    </>
  );
}

/** What each task may use. A blank field keeps the value that its placeholder shows. */
export function LimitFields({
  work,
  usualRounds,
}: {
  work?: Assignment | undefined;
  usualRounds: number;
}) {
  return (
    <>
      <div className="columns">
        <TimeLimitField usualSeconds={work?.timeoutSeconds ?? 3600} />
        <TextField
          name="maxIterations"
          label="Rounds of tool calls"
          inputMode="numeric"
          placeholder={String(work?.maxIterations ?? usualRounds)}
        />
      </div>
      <TurnLimitFields limits={work?.limits} each="task" />
    </>
  );
}

export function TimeLimitField({ usualSeconds }: { usualSeconds: number }) {
  const minutes = String(Number((usualSeconds / 60).toFixed(2)));
  return (
    <TextField
      name="timeoutSeconds"
      label="Time limit in minutes"
      inputMode="numeric"
      placeholder={minutes}
    />
  );
}

export function timeLimitIn(values: FormValues): number | undefined {
  const minutes = values.integer("timeoutSeconds");
  if (minutes === null) return undefined;
  if (minutes < 1 || minutes > WEEK_IN_MINUTES)
    throw badInput("timeoutSeconds", "Give from 1 to 10,080 minutes, which is a week.");
  return minutes * 60;
}

/** Reads `WorkerFields`, less the instance, and `LimitFields`. */
export function assignmentIn(values: FormValues) {
  return {
    agentId: values.text("agentId"),
    role: values.optional("role") ?? undefined,
    maxIterations: values.integer("maxIterations") ?? undefined,
    timeoutSeconds: timeLimitIn(values),
    limits: turnLimitsIn(values),
  };
}

/** The role and the limits, for `Facts`. */
export function limitFactsOf({ role, timeoutSeconds, limits }: Assignment) {
  return {
    Role: labelOf(role.toUpperCase()),
    "Time limit": formatTimeLimit(timeoutSeconds),
    "Spending limit": describeLimits(limits),
  };
}
