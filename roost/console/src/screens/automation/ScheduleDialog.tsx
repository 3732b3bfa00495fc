import { useLocation } from "wouter";
import { graphql } from "../../api/graphql";
import { mutate } from "../../api/requests";
import type { ScheduleDetailsFragment } from "../../generated/graphql";
import { FormDialog } from "../../ui/Dialog";
import { type FormValues, MoreOptions, TextArea, TextField } from "../../ui/Form";
import { CronFields } from "./CronFields";
import { UPDATE_SCHEDULE } from "./ScheduleActions";
import { assignmentIn, LimitFields, WorkerFields } from "./WorkFields";

const CREATE_SCHEDULE = graphql(`
  mutation CreateSchedule($input: CreateScheduleInput!) { createSchedule(input: $input) { id } }
`);

type ScheduleDialogProps = { schedule?: ScheduleDetailsFragment; onClose: () => void };

/** Creates a schedule and opens it, or edits the one that is given. */
export function ScheduleDialog({ schedule, onClose }: ScheduleDialogProps) {
  const [, navigate] = useLocation();

  async function save(values: FormValues) {
    const fields = {
      ...assignmentIn(values),
      name: values.text("name"),
      prompt: values.text("prompt"),
      cron: values.text("cron"),
      timezone: values.text("timezone"),
      description: values.optional("description"),
      maxFailures: values.integer("maxFailures") ?? undefined,
    };
    if (schedule) return mutate(UPDATE_SCHEDULE, { input: { ...fields, id: schedule.id } });
    const input = { ...fields, instanceId: values.text("instanceId") };
    const { createSchedule } = await mutate(CREATE_SCHEDULE, { input });
    navigate(`/automation/schedules/${createSchedule.id}`);
  }

  return (
    <FormDialog
      title={schedule ? "Edit the schedule" : "New schedule"}
      submitLabel={schedule ? "Save" : "Create schedule"}
      isWide
      onSubmit={save}
      onClose={onClose}
    >
      <TextField name="name" label="Name" defaultValue={schedule?.name} required />
      <TextArea
        name="prompt"
        label="Prompt"
        placeholder="What the agent is to do each time"
        defaultValue={schedule?.prompt}
        required
      />
      <CronFields schedule={schedule} />
      <WorkerFields work={schedule} />
      <MoreOptions>
        <div className="columns">
          <TextField
            name="description"
            label="Description"
            defaultValue={schedule?.description ?? ""}
          />
          <TextField
            name="maxFailures"
            label="Failures in a row that disable it"
            inputMode="numeric"
            placeholder={String(schedule?.maxFailures ?? 3)}
          />
        </div>
        <LimitFields work={schedule} usualRounds={48} />
      </MoreOptions>
    </FormDialog>
  );
}
