import { CalendarClock, Pencil, Zap } from "lucide-react";
import { useState } from "react";
import { graphql } from "../../api/graphql";
import { useLiveQuery, usePagedQuery } from "../../api/queries";
import type { ScheduleDetailsFragment } from "../../generated/graphql";
import { Button } from "../../ui/Button";
import { countOf } from "../../ui/format";
import { Notice } from "../../ui/Notice";
import { Facts, Section } from "../../ui/Page";
import { Empty } from "../../ui/States";
import { DisabledNotice, EnabledStatus } from "./Enabled";
import { Prompt } from "./Prompt";
import { enableSchedule, runSchedule, ScheduleMenu } from "./ScheduleActions";
import { ScheduleDialog } from "./ScheduleDialog";
import { TASK_EVENTS, TASK_LIST, TaskTable } from "./TaskTable";
import { BROWSER_ZONE, UpcomingTimes } from "./UpcomingTimes";
import { limitFactsOf } from "./WorkFields";
import { factsOf, WorkPage } from "./WorkPage";

graphql(`
  fragment ScheduleDetails on Schedule {
    id
    name
    description
    prompt
    cron
    timezone
    cronDescription
    cronWarnings
    upcomingTimes(count: 5)
    source
    sourcePath
    enabled
    disabledReason
    skippedCount
    failureCount
    maxFailures
    instance { ...WorkInstance }
    agent { id name displayName }
    creator { id username }
    role
    maxIterations
    timeoutSeconds
    limits { ...SpendingLimits }
  }
`);
const ONE_SCHEDULE = graphql(
  `query OneSchedule($id: ID!) { item: schedule(id: $id) { ...ScheduleDetails } }`,
);

export function SchedulePage({ id }: { id: string }) {
  const query = useLiveQuery(
    ONE_SCHEDULE,
    { id },
    { on: ["ScheduleChanged", "ScheduleDeleted", "InstanceDeleted"] },
  );
  return (
    <WorkPage
      kind="Schedule"
      query={query}
      heading={(schedule) => ({
        title: schedule.name,
        badge: <EnabledStatus {...schedule} />,
        description: schedule.description,
        actions: schedule.source !== "FILE" && <Actions schedule={schedule} />,
      })}
    >
      {(schedule) => <Details schedule={schedule} />}
    </WorkPage>
  );
}

function Actions({ schedule }: { schedule: ScheduleDetailsFragment }) {
  const [isEditing, setIsEditing] = useState(false);
  return (
    <>
      <Button icon={Zap} onClick={() => runSchedule(schedule)}>
        Run now
      </Button>
      <Button icon={Pencil} onClick={() => setIsEditing(true)}>
        Edit
      </Button>
      <ScheduleMenu schedule={schedule} />
      {isEditing && <ScheduleDialog schedule={schedule} onClose={() => setIsEditing(false)} />}
    </>
  );
}

function Details({ schedule }: { schedule: ScheduleDetailsFragment }) {
  const { enabled, failureCount, maxFailures, skippedCount, upcomingTimes } = schedule;
  const runs = usePagedQuery(
    TASK_LIST,
    { originId: schedule.id },
    (data) => data.tasks,
    TASK_EVENTS,
  );
  return (
    <>
      <DisabledNotice
        {...schedule}
        onResume={schedule.source !== "FILE" && (() => enableSchedule(schedule.id, true))}
      />
      {enabled && failureCount > 0 && (
        <Notice tone="warning">{`Its last ${failureCount > 1 ? `${failureCount} runs` : "run"} failed. Roost disables it after ${maxFailures} failures in a row.`}</Notice>
      )}
      {schedule.source === "FILE" && (
        <Notice>
          The server's file <code>{schedule.sourcePath}</code> declares this schedule. Change it
          there.
        </Notice>
      )}
      <Section
        title={schedule.cronDescription}
        description={
          upcomingTimes.length
            ? `Its next runs${schedule.timezone === BROWSER_ZONE ? "" : ", in your own time zone"}:`
            : "No run is planned."
        }
      >
        {upcomingTimes.length > 0 && <UpcomingTimes times={upcomingTimes} />}
        {schedule.cronWarnings.map((warning) => (
          <Notice key={warning} tone="warning">
            {warning}
          </Notice>
        ))}
      </Section>
      <div className="card stack">
        <Prompt text={schedule.prompt} />
        <Facts
          items={{
            ...factsOf(schedule),
            ...limitFactsOf(schedule),
            "Made by": schedule.source === "AGENT" && "An agent",
          }}
        />
      </div>
      <Section
        title="Runs"
        description={
          skippedCount > 0 &&
          `It was skipped ${countOf(skippedCount, "time")}, when a run was still under way or a quota was used up.`
        }
      >
        <TaskTable
          query={runs}
          areRuns
          empty={<Empty icon={CalendarClock} title="No runs yet" />}
        />
      </Section>
    </>
  );
}
