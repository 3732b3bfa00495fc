const PARTS = {
  weekday: "short",
  month: "short",
  day: "numeric",
  hour: "numeric",
  minute: "2-digit",
} as const;
const FORMAT = new Intl.DateTimeFormat(undefined, PARTS);
const WITH_YEAR = new Intl.DateTimeFormat(undefined, { ...PARTS, year: "numeric" });

export const BROWSER_ZONE = FORMAT.resolvedOptions().timeZone;

/** When a schedule fires next, in the browser's time zone. */
export function UpcomingTimes({ times }: { times: string[] }) {
  return (
    <ol className="plain-list work-times" aria-label="Next runs">
      {times.map((time) => {
        const date = new Date(time);
        const isThisYear = date.getFullYear() === new Date().getFullYear();
        return (
          <li key={time}>
            <time dateTime={time}>{(isThisYear ? FORMAT : WITH_YEAR).format(date)}</time>
          </li>
        );
      })}
    </ol>
  );
}
