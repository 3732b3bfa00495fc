/** The dialogs that take, restore and delete a snapshot. */
import { graphql } from "../../../api/graphql";
import { mutate } from "../../../api/requests";
import type { SnapshotRowFragment } from "../../../generated/graphql";
import { FormDialog } from "../../../ui/Dialog";
import { Checkbox, type FormValues, TextField } from "../../../ui/Form";
import { formatDateTime } from "../../../ui/format";
import type { InstanceDialogProps } from "../dialogs";

const TAKE = graphql(
  `mutation TakeSnapshot($input: CreateSnapshotInput!) { createSnapshot(input: $input) { id } }`,
);
const RESTORE = graphql(
  `mutation RestoreSnapshot($input: RestoreSnapshotInput!) { restoreSnapshot(input: $input) { id } }`,
);
const DELETE = graphql(`mutation DeleteSnapshot($id: ID!) { deleteSnapshot(id: $id) }`);

type SnapshotDialogProps = InstanceDialogProps & { snapshot: SnapshotRowFragment };

export function TakeDialog({ instance, onClose }: InstanceDialogProps) {
  const take = (values: FormValues) =>
    mutate(TAKE, { input: { instanceId: instance.id, label: values.optional("label") } });
  return (
    <FormDialog
      title="Take a snapshot"
      submitLabel="Take snapshot"
      onSubmit={take}
      onClose={onClose}
    >
      <TextField name="label" label="Name" hint="You can leave it empty." />
    </FormDialog>
  );
}

export function RestoreDialog({
  instance,
  snapshot: { id, createdAt, release },
  onClose,
}: SnapshotDialogProps) {
  const restore = (values: FormValues) =>
    mutate(RESTORE, {
      input: {
        snapshotId: id,
        keepReplaced: values.isChecked("keepReplaced"),
        withVersion: values.isChecked("withVersion"),
      },
    });
  return (
    <FormDialog
      title="Restore this snapshot?"
      submitLabel="Restore snapshot"
      isDestructive
      onSubmit={restore}
      onClose={onClose}
    >
      <p>
        The instance’s files go back to {formatDateTime(createdAt)}, and its agents forget what was
        said since. Its config, agents and chats stay. It stops meanwhile.
      </p>
      <Checkbox
        name="keepReplaced"
        label="Take a snapshot first"
        hint="Then you can undo the restore."
        defaultChecked
      />
      {release && release !== instance.release && (
        <Checkbox name="withVersion" label={`Also go back to ${release}`} />
      )}
    </FormDialog>
  );
}

export function DeleteDialog({ snapshot: { id, createdAt }, onClose }: SnapshotDialogProps) {
  return (
    <FormDialog
      title="Delete this snapshot?"
      submitLabel="Delete snapshot"
      isDestructive
      onSubmit={() => mutate(DELETE, { id })}
      onClose={onClose}
    >
      <p>You can then no longer go back to {formatDateTime(createdAt)}.</p>
    </FormDialog>
  );
}
