import { Brain, Pencil, Plus, Trash2 } from "lucide-react";
import { type ReactNode, useState } from "react";
import { badInput } from "../../../api/errors";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import type { MemoryFragment } from "../../../generated/graphql";
import { Badge } from "../../../ui/Badge";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { type FormValues, TextArea, TextField } from "../../../ui/Form";
import { Section } from "../../../ui/Page";
import { Empty, WhenLoaded } from "../../../ui/States";
import { Table } from "../../../ui/Table";
import { Time } from "../../../ui/Time";
import type { TabProps } from "../shown";

graphql(`fragment Memory on AgentMemory { id key category content updatedAt }`);
// An agent has 200 at most.
const MEMORIES = graphql(`
  query AgentMemories($agentId: ID!) { agent(id: $agentId) { id memories(first: 200) { nodes { ...Memory } } } }
`);
const SET = graphql(
  `mutation SetMemory($input: SetAgentMemoryInput!) { setAgentMemory(input: $input) { id } }`,
);
const DELETE = graphql(
  `mutation DeleteMemory($agentId: ID!, $key: String!) { deleteAgentMemory(agentId: $agentId, key: $key) }`,
);

export function Memories({ instance, agentId }: TabProps & { agentId: string }) {
  const query = useLiveQuery(
    MEMORIES,
    { agentId },
    { instanceId: instance.id, on: ["AgentChanged"] },
  );
  const memories = query.data?.agent?.memories.nodes ?? [];
  const { canManage } = instance.viewerPermissions;
  const [dialog, setDialog] = useState<ReactNode>();
  const close = () => setDialog(undefined);
  const edit = (memory?: MemoryFragment) =>
    setDialog(<MemoryDialog agentId={agentId} memory={memory} all={memories} onClose={close} />);
  const forget = ({ key }: MemoryFragment) =>
    setDialog(
      <FormDialog
        title={`Forget “${key}”?`}
        submitLabel="Forget"
        isDestructive
        onSubmit={() => mutate(DELETE, { agentId, key })}
        onClose={close}
      >
        <p>The memory is deleted, and the agent is no longer told of it.</p>
      </FormDialog>,
    );
  return (
    <Section
      title="Memories"
      description="It is told these in every chat, whoever it talks to."
      actions={
        canManage && (
          <Button icon={Plus} onClick={() => edit()}>
            New memory
          </Button>
        )
      }
    >
      <WhenLoaded query={query}>
        {() => (
          <Table
            label="Memories"
            rows={memories}
            empty={
              <Empty icon={Brain} title="It has no memories yet">
                Notes that it writes by itself are among its files.
              </Empty>
            }
            columns={[
              {
                title: "Memory",
                cell: ({ key, category, content }) => (
                  <>
                    <div className="row">
                      <h3>{key}</h3>
                      <Badge>{category}</Badge>
                    </div>
                    <p className="keep-lines">{content}</p>
                  </>
                ),
              },
              {
                title: "Changed",
                kind: "number",
                isMinor: true,
                cell: ({ updatedAt }) => (
                  <span className="muted">
                    <Time value={updatedAt} />
                  </span>
                ),
              },
              canManage && {
                title: "Actions",
                kind: "actions",
                cell: (memory) => (
                  <div className="row">
                    <Button
                      variant="quiet"
                      icon={Pencil}
                      label={`Edit ${memory.key}`}
                      onClick={() => edit(memory)}
                    />
                    <Button
                      variant="quiet"
                      icon={Trash2}
                      label={`Forget ${memory.key}`}
                      onClick={() => forget(memory)}
                    />
                  </div>
                ),
              },
            ]}
          />
        )}
      </WhenLoaded>
      {dialog}
    </Section>
  );
}

type MemoryDialogProps = {
  agentId: string;
  memory: MemoryFragment | undefined;
  all: MemoryFragment[];
  onClose: () => void;
};

const folded = (key: string) => key.trim().replace(/\s+/g, " ").toLowerCase();

function MemoryDialog({ agentId, memory, all, onClose }: MemoryDialogProps) {
  async function save(values: FormValues) {
    const key = memory?.key ?? values.text("key");
    if (!memory && all.some((each) => folded(each.key) === folded(key))) {
      throw badInput("key", "It has a memory on this topic. Edit that one instead.");
    }
    await mutate(SET, {
      input: {
        agentId,
        key,
        content: values.text("content"),
        category: values.optional("category"),
      },
    });
  }
  return (
    <FormDialog
      title={memory ? `Edit “${memory.key}”` : "New memory"}
      submitLabel="Save"
      onSubmit={save}
      onClose={onClose}
    >
      {!memory && <TextField name="key" label="Topic" required />}
      <TextArea
        name="content"
        label="What to remember"
        hint="Everyone who may use this instance can read it, so keep secrets out."
        defaultValue={memory?.content}
        required
      />
      <TextField name="category" label="Category" defaultValue={memory?.category ?? "core"} />
    </FormDialog>
  );
}
