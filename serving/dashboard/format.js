// Numbers and times as text. Times are in the workspace's zone.
import { session } from "./api.js";

/** A number, by default to about three figures, or a dash if there is none. */
export function number(value, digits = Math.abs(value) < 10 ? 2 : Math.abs(value) < 100 ? 1 : 0) {
  if (value === null || value === undefined || Number.isNaN(value)) return "–";
  const style = {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: "negative",
  };
  return value.toLocaleString("en-GB", style);
}

/** A number with no decimals. */
export const whole = (value) => number(value, 0);

/** One meter's kWh, to the watt-hour. */
export const meterKwh = (value) => number(value, 3);

/** An amount in the main unit of its currency. */
export const money = (value) => withSymbol(number(value, 2));

/** A price for one kWh, with as many decimals as it has. */
export const rate = (price) =>
  withSymbol(price.toLocaleString("en-GB", { minimumFractionDigits: 2, maximumFractionDigits: 5 }));

const withSymbol = (text) => text.replace(/\d/, (digit) => session.currency_symbol + digit);

/** An amount of whole pence, in that unit too. */
export const pence = (value) => money(value / 100);

/** A name such as `turn_down`, as words. */
export const words = (name) => name?.replaceAll("_", " ");

/** A power, in kW or MW. */
export const power = (kw) => (Math.abs(kw) < 1000 ? `${number(kw)} kW` : `${number(kw / 1000)} MW`);

/** An energy, in kWh or MWh. */
export const energy = (kwh) => `${power(kwh)}h`;

function inZone(instant, options) {
  return new Date(instant).toLocaleString("en-GB", { timeZone: session.timezone, ...options });
}

/** The local time of an instant, as 17:00. */
export const clock = (instant) => inZone(instant, { hour: "2-digit", minute: "2-digit" });

/** Its local day, as Sun 3 Jan. */
export const shortDay = (instant) =>
  inZone(instant, { weekday: "short", day: "numeric", month: "short" });

/** Its local date and time. */
export const moment = (instant) =>
  instant && inZone(instant, { dateStyle: "medium", timeStyle: "short" });

/** Its local date, as 2025-01-31. */
export const localDate = (instant) =>
  new Date(instant).toLocaleDateString("sv", { timeZone: session.timezone });

/** A date such as 2025-01-31, in full. */
export const longDay = (day) =>
  new Date(day).toLocaleDateString("en-GB", { timeZone: "UTC", dateStyle: "full" });

/** How long ago an instant was. */
export function age(instant) {
  const minutes = (Date.now() - new Date(instant)) / 60000;
  if (minutes < 90) return `${whole(Math.max(minutes, 0))} min ago`;
  return minutes < 2880 ? `${whole(minutes / 60)} h ago` : `${whole(minutes / 1440)} days ago`;
}

/** A Map from each value of a column to its rows, in the order first seen. */
export function groups(rows, name) {
  const found = new Map();
  for (const row of rows)
    (found.get(row[name]) ?? found.set(row[name], []).get(row[name])).push(row);
  return found;
}
