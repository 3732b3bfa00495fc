/** The dialogs that change an instance as a whole. */
import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { FormDialog } from "../../ui/Dialog";
import { Checkbox, type FormValues, SelectField, TextField } from "../../ui/Form";
import { countOf } from "../../ui/format";
import type { TabProps } from "./shown";

const STOP = graphql(`mutation StopShownInstance($id: ID!) { stopInstance(id: $id) { id } }`);
const RESTART = graphql(
  `mutation RestartShownInstance($id: ID!) { restartInstance(id: $id) { id } }`,
);
export const UPDATE_INSTANCE = graphql(`
  mutation UpdateShownInstance($input: UpdateInstanceInput!) { updateInstance(input: $input) { id } }
`);
const CLONE = graphql(`
  mutation CloneShownInstance($input: CloneInstanceInput!) { cloneInstance(input: $input) { id name } }
`);
const DELETE = graphql(`
  mutation DeleteShownInstance($id: ID!, $keepData: Boolean!) { deleteInstance(id: $id, keepData: $keepData) }
`);

export type InstanceDialogProps = TabProps & { onClose: () => void };

export function StopDialog({ instance: { id, displayName }, onClose }: InstanceDialogProps) {
  return (
    <FormDialog
      title={`Stop ${displayName}?`}
      submitLabel="Stop"
      isDestructive
      onSubmit={() => mutate(STOP, { id })}
      onClose={onClose}
    >
      <p>Answers that are under way fail, and its terminals close. Its files and chats are kept.</p>
    </FormDialog>
  );
}

export function RestartDialog({ instance: { id, displayName }, onClose }: InstanceDialogProps) {
  return (
    <FormDialog
      title={`Restart ${displayName}?`}
      submitLabel="Restart"
      onSubmit={() => mutate(RESTART, { id })}
      onClose={onClose}
    >
      <p>Answers that are under way fail. Messages in the queue wait until it is back.</p>
    </FormDialog>
  );
}

export function RenameDialog({
  instance: { id, name, displayName },
  onClose,
}: InstanceDialogProps) {
  const rename = (values: FormValues) =>
    mutate(UPDATE_INSTANCE, { input: { id, displayName: values.text("displayName") } });
  return (
    <FormDialog title="Rename instance" submitLabel="Rename" onSubmit={rename} onClose={onClose}>
      <TextField
        name="displayName"
        label="Name"
        hint={
          <>
            Links and commands go on calling it <code>{name}</code>.
          </>
        }
        defaultValue={displayName}
        required
      />
    </FormDialog>
  );
}

const IDLE_SECONDS = [300, 900, 3600, 14_400, 86_400];

export function describeSleep(seconds: number | null): string {
  if (seconds === null) return "Never";
  if (seconds % 3600 === 0) return `After ${countOf(seconds / 3600, "idle hour")}`;
  if (seconds % 60 === 0) return `After ${countOf(seconds / 60, "idle minute")}`;
  return `After ${countOf(seconds, "idle second")}`;
}

export function SleepDialog({ instance: { id, sleepAfterSeconds }, onClose }: InstanceDialogProps) {
  const choices = [...new Set([null, sleepAfterSeconds, ...IDLE_SECONDS])].sort(
    (a, b) => (a ?? 0) - (b ?? 0),
  );
  const save = (values: FormValues) =>
    mutate(UPDATE_INSTANCE, {
      input: { id, sleepAfterSeconds: values.integer("sleepAfterSeconds") },
    });
  return (
    <FormDialog title="Sleep when idle" submitLabel="Save" onSubmit={save} onClose={onClose}>
      <SelectField
        name="sleepAfterSeconds"
        label="Goes to sleep"
        hint="Asleep, it uses no memory. A message, a task or a schedule wakes it, which takes as long as a start."
        defaultValue={sleepAfterSeconds ?? ""}
      >
        {choices.map((seconds) => (
          <option key={seconds} value={seconds ?? ""}>
            {describeSleep(seconds)}
          </option>
        ))}
      </SelectField>
    </FormDialog>
  );
}

export function CloneDialog({
  instance,
  snapshotId,
  onClose,
}: InstanceDialogProps & { snapshotId?: string }) {
  const [, navigate] = useLocation();
  async function clone(values: FormValues) {
    const input = { instanceId: instance.id, snapshotId, displayName: values.text("displayName") };
    navigate(`/fleet/${(await mutate(CLONE, { input })).cloneInstance.name}`);
  }
  return (
    <FormDialog
      title={snapshotId ? "Clone from this snapshot" : `Clone ${instance.displayName}`}
      submitLabel="Clone"
      onSubmit={clone}
      onClose={onClose}
    >
      <p>
        The clone gets the config, agents, memories, skills and files. It gets no chats, schedules,
        webhooks or channels.
      </p>
      <TextField
        name="displayName"
        label="Name"
        defaultValue={`${instance.displayName} 2`}
        required
      />
    </FormDialog>
  );
}

export function DeleteDialog({ instance: { id, displayName }, onClose }: InstanceDialogProps) {
  const [, navigate] = useLocation();
  async function remove(values: FormValues) {
    await mutate(DELETE, { id, keepData: values.isChecked("keepData") });
    navigate("/fleet");
  }
  return (
    <FormDialog
      title={`Delete ${displayName}?`}
      submitLabel="Delete instance"
      isDestructive
      onSubmit={remove}
      onClose={onClose}
    >
      <p>
        Its agents, files and snapshots, and everyone’s chats with it, are deleted. This cannot be
        undone.
      </p>
      <Checkbox
        name="keepData"
        label="Keep its data"
        hint="Its files and snapshots stay on the server, and its chats can still be read."
      />
    </FormDialog>
  );
}
