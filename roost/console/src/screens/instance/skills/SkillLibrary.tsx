import { Trash2, Upload } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../../api/graphql";
import { usePagedQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import { upload } from "../../../api/upload";
import { Badge } from "../../../ui/Badge";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { FileDrop, useFilePicker } from "../../../ui/FileDrop";
import { countOf, formatBytes } from "../../../ui/format";
import { Section } from "../../../ui/Page";
import { Empty } from "../../../ui/States";
import { PagedTable } from "../../../ui/Table";
import type { TabProps } from "../shown";
import { useUploads } from "../useUploads";

const LIBRARY = graphql(`
  query SkillLibrary($workspaceId: ID!, $after: String) {
    skills(workspaceId: $workspaceId, after: $after) {
      nodes { id name latest { number description size paths } }
      totalCount
      pageInfo { hasNextPage endCursor }
    }
  }
`);
const UPLOAD = graphql(
  `mutation UploadSkill($input: UploadSkillInput!) { uploadSkill(input: $input) { id } }`,
);
const INSTALL = graphql(
  `mutation InstallSkill($input: InstallSkillInput!) { installSkill(input: $input) { id } }`,
);
const DELETE = graphql(`mutation DeleteSkill($id: ID!) { deleteSkill(id: $id) }`);

const MAX_MANIFEST_BYTES = 256_000;

/** Uploads a zip, or a `SKILL.md` by itself. That goes as bytes, so that Roost finds its encoding. */
async function uploadSkill(
  workspaceId: string,
  file: File,
  onProgress: (fraction: number) => void,
) {
  if (!/\.md$/i.test(file.name))
    return upload("POST", `/skills?workspaceId=${workspaceId}`, file, onProgress);
  if (file.size > MAX_MANIFEST_BYTES) throw new Error("A SKILL.md can have 256,000 bytes at most.");
  const bytes = Array.from(new Uint8Array(await file.arrayBuffer()), (byte) =>
    String.fromCharCode(byte),
  );
  const files = [{ path: "SKILL.md", content: btoa(bytes.join("")), isBase64: true }];
  return mutate(UPLOAD, { input: { workspaceId, files } });
}

/** For owners: the workspace's skills, to install here. */
export function SkillLibrary({ instance, installedIds }: TabProps & { installedIds: string[] }) {
  const workspaceId = instance.workspace.id;
  const query = usePagedQuery(LIBRARY, { workspaceId }, (data) => data.skills, {
    on: ["SkillChanged", "SkillDeleted"],
  });
  const [progress, enqueue] = useUploads();
  const add = (files: File[]) =>
    enqueue(files, (file, onProgress) => uploadSkill(workspaceId, file, onProgress));
  const [picker, pick] = useFilePicker(add);
  const [doomed, setDoomed] = useState<{ id: string; name: string }>();
  return (
    <FileDrop hint="Drop a zip or a SKILL.md" onFiles={add}>
      <Section
        title="In this workspace"
        description="Agents follow what a skill says, so install only those that you trust."
        actions={
          <Button icon={Upload} onClick={pick}>
            Upload a skill
          </Button>
        }
      >
        {progress}
        <PagedTable
          label="Skills of the workspace"
          query={query}
          empty={
            <Empty icon={Upload} title="No skill has been uploaded">
              Drop a zip of a skill’s folder here, or its SKILL.md alone.
            </Empty>
          }
          columns={[
            {
              title: "Skill",
              cell: ({ name, latest }) => (
                <>
                  <h3>{name}</h3>
                  <p className="muted small">{latest.description}</p>
                </>
              ),
            },
            {
              title: "Version",
              kind: "number",
              isMinor: true,
              cell: ({ latest }) => latest.number,
            },
            {
              title: "Size",
              kind: "number",
              isMinor: true,
              cell: ({ latest }) =>
                `${countOf(latest.paths.length, "file")}, ${formatBytes(latest.size)}`,
            },
            {
              title: "Actions",
              kind: "actions",
              cell: ({ id, name }) => (
                <div className="row">
                  {installedIds.includes(id) ? (
                    <Badge tone="good">Installed</Badge>
                  ) : (
                    <Button
                      small
                      onClick={() =>
                        mutate(INSTALL, { input: { instanceId: instance.id, skillId: id } })
                      }
                    >
                      Install
                    </Button>
                  )}
                  <Button
                    variant="quiet"
                    icon={Trash2}
                    label={`Delete ${name}`}
                    onClick={() => setDoomed({ id, name })}
                  />
                </div>
              ),
            },
          ]}
        />
      </Section>
      {picker}
      {doomed && (
        <FormDialog
          title={`Delete ${doomed.name}?`}
          submitLabel="Delete skill"
          isDestructive
          onSubmit={() => mutate(DELETE, { id: doomed.id })}
          onClose={() => setDoomed(undefined)}
        >
          <p>All its versions are deleted, and it is taken from every instance in the workspace.</p>
        </FormDialog>
      )}
    </FileDrop>
  );
}
