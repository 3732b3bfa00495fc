import { useId, useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery } from "../../api/queries";
import { Options } from "../../ui/Filters";
import { SelectField, TextField } from "../../ui/Form";
import { Notice, ServerText } from "../../ui/Notice";
import { useDebounced } from "../../ui/useDebounced";
import { BROWSER_ZONE, UpcomingTimes } from "./UpcomingTimes";

const CRON_PREVIEW = graphql(`
  query PreviewCron($cron: String!, $timezone: String!) {
    cronPreview(cron: $cron, timezone: $timezone) { cronDescription cronWarnings upcomingTimes(count: 3) }
  }
`);
const PRESETS = {
  "*/15 * * * *": "Every 15 minutes",
  "0 * * * *": "Every hour",
  "0 9 * * *": "Every day",
  "0 9 * * 1-5": "Every weekday",
  "0 9 * * 1": "Every Monday",
  "0 9 1 * *": "Every month",
};
const ZONES = [...new Set(["UTC", ...Intl.supportedValuesOf("timeZone")])];

/** A cron expression and its time zone, with what Roost makes of them as they are typed. */
export function CronFields({
  schedule,
}: {
  schedule: { cron: string; timezone: string } | undefined;
}) {
  const zonesId = useId();
  const [cron, setCron] = useState(schedule?.cron ?? "0 9 * * 1-5");
  const [timezone, setTimezone] = useState(schedule?.timezone ?? BROWSER_ZONE);
  const { data, error } = useLiveQuery(CRON_PREVIEW, {
    cron: useDebounced(cron),
    timezone: useDebounced(timezone),
  });
  const preview = error ? undefined : data?.cronPreview;
  const isPreset = Object.hasOwn(PRESETS, cron);
  return (
    <>
      <div className="columns">
        <SelectField
          name="preset"
          label="Repeat"
          value={isPreset ? cron : ""}
          onChange={({ target }) => setCron(target.value)}
        >
          <Options labels={isPreset ? PRESETS : { ...PRESETS, "": "At other times" }} />
        </SelectField>
        <TextField
          name="cron"
          label="Cron expression"
          hint="Minute, hour, day, month, weekday."
          className="control mono"
          spellCheck={false}
          value={cron}
          onChange={({ target }) => setCron(target.value)}
          required
        />
        <TextField
          name="timezone"
          label="Time zone"
          list={zonesId}
          value={timezone}
          onChange={({ target }) => setTimezone(target.value)}
          required
        />
      </div>
      <datalist id={zonesId}>
        {ZONES.map((zone) => (
          <option key={zone} value={zone} />
        ))}
      </datalist>
      <div className="cron-preview stack tight" role="status">
        {error && (
          <p>
            <ServerText
              text={error.message.replace(/^`cron`/, "This").replace("`timezone`", "“Time zone”")}
            />
          </p>
        )}
        {preview && (
          <>
            <p>
              <strong>{preview.cronDescription}</strong>
              {timezone !== BROWSER_ZONE && <span className="muted">. In your own time zone:</span>}
            </p>
            <UpcomingTimes times={preview.upcomingTimes} />
            {preview.cronWarnings.map((warning) => (
              <Notice key={warning} tone="warning">
                {warning}
              </Notice>
            ))}
          </>
        )}
      </div>
    </>
  );
}
