/** Months such as "2026-04" and days such as "2026-04-30", which are in UTC. */

export const today = () => new Date().toISOString().slice(0, 10);

export const thisMonth = () => today().slice(0, 7);

export const isMonth = (text: string) => /^2\d{3}-(0[1-9]|1[0-2])$/.test(text);

export function addMonths(month: string, count: number): string {
  const date = new Date(month);
  date.setUTCMonth(date.getUTCMonth() + count);
  return date.toISOString().slice(0, 7);
}

export const formatMonth = (month: string) =>
  new Date(month).toLocaleDateString("en", { month: "long", year: "numeric", timeZone: "UTC" });

export const formatDay = (day: string) =>
  new Date(day).toLocaleDateString("en", { month: "long", day: "numeric", timeZone: "UTC" });
