import { useState } from "react";
import { graphql } from "../../../api/graphql";
import { useLiveQuery } from "../../../api/queries";
import { mutate } from "../../../api/requests";
import { Button } from "../../../ui/Button";
import { FormDialog } from "../../../ui/Dialog";
import { type FormValues, TextField } from "../../../ui/Form";
import { formatDateTime, formatNumber } from "../../../ui/format";
import { Notice } from "../../../ui/Notice";

import { CronFields } from "../../automation/CronFields";
import { BROWSER_ZONE } from "../../automation/UpcomingTimes";
import type { TabProps } from "../shown";

const SCHEDULE = graphql(`
  query SnapshotSchedule($instanceId: ID!) {
    instance(id: $instanceId) { id snapshotSchedule { cron cronDescription cronWarnings timezone keep nextRunAt } }
  }
`);
const SET = graphql(`
  mutation SetSnapshotSchedule($input: SetSnapshotScheduleInput!) { setSnapshotSchedule(input: $input) { id } }
`);

const NIGHTLY = { cron: "0 3 * * *", timezone: BROWSER_ZONE };

export function Schedule({ instance: { id: instanceId } }: TabProps) {
  const { data } = useLiveQuery(
    SCHEDULE,
    { instanceId },
    { instanceId, on: ["InstanceUpdated", "SnapshotChanged"] },
  );
  const [isEditing, setIsEditing] = useState(false);
  if (!data?.instance) return null;
  const schedule = data.instance.snapshotSchedule;

  function save(values: FormValues) {
    const input = {
      instanceId,
      cron: values.text("cron"),
      timezone: values.text("timezone"),
      keep: values.integer("keep") ?? undefined,
    };
    return mutate(SET, { input });
  }

  return (
    <>
      <div className="card page-heading">
        {schedule ? (
          <div className="grow">
            <p>{schedule.cronDescription}</p>
            <p className="muted small">
              Keeps the latest {formatNumber(schedule.keep)}
              {schedule.nextRunAt && <> · Next on {formatDateTime(schedule.nextRunAt)}</>}
            </p>
          </div>
        ) : (
          <p className="grow muted">None are taken on a schedule.</p>
        )}
        <div className="row">
          {schedule && (
            <Button
              small
              variant="quiet"
              onClick={() => mutate(SET, { input: { instanceId, cron: null } })}
            >
              Turn off
            </Button>
          )}
          <Button small onClick={() => setIsEditing(true)}>
            {schedule ? "Change" : "Set a schedule"}
          </Button>
        </div>
      </div>
      {schedule?.cronWarnings.map((warning) => (
        <Notice key={warning} tone="warning">
          {warning}
        </Notice>
      ))}
      {isEditing && (
        <FormDialog
          title="Snapshots on a schedule"
          isWide
          submitLabel="Save"
          onSubmit={save}
          onClose={() => setIsEditing(false)}
        >
          <CronFields schedule={schedule ?? NIGHTLY} />
          <TextField
            name="keep"
            label="How many to keep"
            hint="Older ones from this schedule are deleted."
            inputMode="numeric"
            defaultValue={schedule?.keep ?? 7}
            required
          />
        </FormDialog>
      )}
    </>
  );
}
