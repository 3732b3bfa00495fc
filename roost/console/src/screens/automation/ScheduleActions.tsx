import { Pause, Play, Trash2, Zap } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import { Menu, MenuItem } from "../../ui/Menu";
import { toast } from "../../ui/Toasts";
import { DeleteDialog } from "./DeleteDialog";

export const UPDATE_SCHEDULE = graphql(`
  mutation UpdateSchedule($input: UpdateScheduleInput!) { updateSchedule(input: $input) { id } }
`);
const RUN_SCHEDULE = graphql(`mutation RunSchedule($id: ID!) { triggerSchedule(id: $id) { id } }`);
const DELETE_SCHEDULE = graphql(`mutation DeleteSchedule($id: ID!) { deleteSchedule(id: $id) }`);

type Schedule = { id: string; name: string; enabled: boolean };

export const enableSchedule = (id: string, enabled: boolean) =>
  mutate(UPDATE_SCHEDULE, { input: { id, enabled } });

export async function runSchedule({ id, name }: Schedule) {
  await mutate(RUN_SCHEDULE, { id });
  toast(`A run of “${name}” was added.`);
}

export function ScheduleMenu({ schedule, hasRun }: { schedule: Schedule; hasRun?: boolean }) {
  const { id, name, enabled } = schedule;
  const [isDeleting, setIsDeleting] = useState(false);
  return (
    <>
      <Menu label={`Actions for ${name}`}>
        {hasRun && (
          <MenuItem icon={Zap} onSelect={() => runSchedule(schedule)}>
            Run now
          </MenuItem>
        )}
        <MenuItem icon={enabled ? Pause : Play} onSelect={() => enableSchedule(id, !enabled)}>
          {enabled ? "Pause" : "Resume"}
        </MenuItem>
        <MenuItem icon={Trash2} isDestructive onSelect={() => setIsDeleting(true)}>
          Delete
        </MenuItem>
      </Menu>
      {isDeleting && (
        <DeleteDialog
          kind="schedule"
          id={id}
          mutation={DELETE_SCHEDULE}
          onClose={() => setIsDeleting(false)}
        >
          <strong>{name}</strong> will not run again, and its prompt is lost. Its past runs stay
          among the tasks.
        </DeleteDialog>
      )}
    </>
  );
}
