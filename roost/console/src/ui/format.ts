/** Numbers, times and enum values as people read them. */

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const relative = new Intl.RelativeTimeFormat("en", { numeric: "auto", style: "short" });
const SECONDS_IN = { year: 31_536_000, month: 2_592_000, day: 86_400, hour: 3600, minute: 60 };

export const formatNumber = (value: number) => value.toLocaleString("en");

/** As in "12.3K". */
export const formatCompact = (value: number) => compact.format(value);

/** As in "1 task" and "3 tasks". */
export function countOf(count: number, one: string, many = `${one}s`): string {
  return `${formatNumber(count)} ${count === 1 ? one : many}`;
}

/** Dollars, with two significant digits below ten cents, so that no cost looks like none. */
export function formatCost(usd: string | number): string {
  const value = Number(usd);
  const digits = value > 0 && value < 0.1 ? { maximumSignificantDigits: 2 } : {};
  const text = value.toLocaleString("en", { style: "currency", currency: "USD", ...digits });
  return text.replace(/\.\d$/, "$&0");
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power && value < 10 ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function formatDuration(milliseconds: number): string {
  if (milliseconds < 1000) return `${Math.round(milliseconds)} ms`;
  if (milliseconds < 10_000) return `${(milliseconds / 1000).toFixed(1)} s`;
  const seconds = Math.round(milliseconds / 1000);
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (seconds < 60) return `${seconds} s`;
  if (minutes < 60) return `${minutes} min ${seconds % 60} s`;
  if (hours < 48) return `${hours} h ${minutes % 60} min`;
  return `${Math.floor(hours / 24)} days`;
}

export function formatDateTime(time: string): string {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
}

/** As in "5 min. ago" and "in 2 hr.". */
export function formatRelative(time: string, now: number): string {
  const seconds = (Date.parse(time) - now) / 1000;
  for (const [unit, length] of Object.entries(SECONDS_IN)) {
    if (Math.abs(seconds) >= length) {
      return relative.format(Math.round(seconds / length), unit as Intl.RelativeTimeFormatUnit);
    }
  }
  return seconds > 30 ? "in under a minute" : "just now";
}

/** Turns an enum's `NEEDS_REWORK` into "Needs rework". */
export function labelOf(value: string): string {
  return value.charAt(0) + value.slice(1).toLowerCase().replaceAll("_", " ");
}
