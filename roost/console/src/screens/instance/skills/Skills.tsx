import { Puzzle } from "lucide-react";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import type { InstalledSkillRowFragment, RequirementKind } from "../../../generated/graphql";
import { Status } from "../../../ui/Badge";
import { Button } from "../../../ui/Button";
import { ServerText } from "../../../ui/Notice";
import { Section } from "../../../ui/Page";
import { Empty, WhenLoaded } from "../../../ui/States";
import { Table } from "../../../ui/Table";
import type { TabProps } from "../shown";
import { SkillLibrary } from "./SkillLibrary";

graphql(`
  fragment InstalledSkillRow on InstalledSkill {
    skill { id name }
    pinnedVersion
    version { number description }
    status @include(if: $asksAgent) { problem missing { kind name } }
  }
`);
const INSTALLED = graphql(`
  query InstalledSkills($instanceId: ID!, $asksAgent: Boolean!) {
    instance(id: $instanceId) { id installedSkills { ...InstalledSkillRow } }
  }
`);
const REMOVE = graphql(
  `mutation RemoveSkill($input: UninstallSkillInput!) { uninstallSkill(input: $input) { id } }`,
);

const REQUIREMENTS: Record<RequirementKind, string> = {
  PROGRAM: "the program",
  ANY_PROGRAM: "a program such as",
  VARIABLE: "the credential",
  CONFIG: "the config setting",
  SYSTEM: "the operating system",
};
const list = new Intl.ListFormat("en");

function problemOf({ status }: InstalledSkillRowFragment): string | null | undefined {
  const lacks = status?.missing.map(({ kind, name }) => `${REQUIREMENTS[kind]} \`${name}\``);
  return lacks?.length ? `It needs ${list.format(lacks)}.` : status?.problem;
}

export function Skills({ instance }: TabProps) {
  const {
    id: instanceId,
    status,
    viewerPermissions: { canManage, canChat },
  } = instance;
  const asksAgent = status === "RUNNING" && canChat; // asking would wake a sleeping instance
  const query = useLiveQuery(
    INSTALLED,
    { instanceId, asksAgent },
    {
      instanceId,
      on: ["InstanceUpdated", "InstanceConfigChanged", "SkillChanged", "SkillDeleted"],
    },
  );
  const installed = query.data?.instance?.installedSkills ?? [];
  return (
    <>
      <Section
        title="Installed"
        description={
          status === "RUNNING"
            ? "Its agents have these from their next answer on."
            : "What a skill lacks shows once the instance runs."
        }
        actions={installed.some(problemOf) && <Button onClick={query.retry}>Check again</Button>}
      >
        <WhenLoaded query={query}>
          {() => (
            <Table
              label="Installed skills"
              rows={installed}
              keyOf={({ skill }) => skill.id}
              empty={
                <Empty icon={Puzzle} title="No skill is installed">
                  A skill is a folder of instructions and code that teaches an agent a job.
                </Empty>
              }
              columns={[
                {
                  title: "Skill",
                  cell: (row) => (
                    <>
                      <h3>{row.skill.name}</h3>
                      <p className="muted small">{row.version.description}</p>
                      {problemOf(row) && (
                        <p className="small">
                          <ServerText text={problemOf(row) ?? ""} />
                        </p>
                      )}
                    </>
                  ),
                },
                {
                  title: "Version",
                  isMinor: true,
                  cell: ({ version, pinnedVersion }) =>
                    `${version.number}${pinnedVersion ? ", pinned" : ""}`,
                },
                asksAgent && {
                  title: "Status",
                  cell: (row) =>
                    problemOf(row) ? (
                      <Status value="UNUSABLE" tone="warning" />
                    ) : (
                      <Status value={row.status ? "READY" : "UNKNOWN"} />
                    ),
                },
                canManage && {
                  title: "Actions",
                  kind: "actions",
                  cell: ({ skill }) => (
                    <Button
                      small
                      onClick={() => mutate(REMOVE, { input: { instanceId, skillId: skill.id } })}
                    >
                      Remove
                    </Button>
                  ),
                },
              ]}
            />
          )}
        </WhenLoaded>
      </Section>
      {canManage && (
        <SkillLibrary instance={instance} installedIds={installed.map(({ skill }) => skill.id)} />
      )}
    </>
  );
}
