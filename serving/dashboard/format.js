import { session } from "./api.js";

export function number(value, digits = Math.abs(value) < 10 ? 2 : Math.abs(value) < 100 ? 1 : 0) {
  if (value === null || value === undefined || Number.isNaN(value)) return "–";
  const style = {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    signDisplay: "negative",
  };
  return value.toLocaleString("en-GB", style);
}

export const whole = (value) => number(value, 0);
export const money = (value) => number(value, 2);
export const pence = (value) => money(value / 100);
export const words = (name) => name?.replaceAll("_", " ");
export const power = (kw) => (Math.abs(kw) < 1000 ? `${number(kw)} kW` : `${number(kw / 1000)} MW`);
export const energy = (kwh) => `${power(kwh)}h`;
export const sum = (rows, name) => rows.reduce((total, row) => total + (row[name] ?? 0), 0);

function inZone(instant, options) {
  return new Date(instant).toLocaleString("en-GB", { timeZone: session.timezone, ...options });
}

export const clock = (instant) => inZone(instant, { hour: "2-digit", minute: "2-digit" });
export const shortDay = (instant) =>
  inZone(instant, { weekday: "short", day: "numeric", month: "short" });
export const moment = (instant) =>
  instant && inZone(instant, { dateStyle: "medium", timeStyle: "short" });
export const localDate = (instant) =>
  new Date(instant).toLocaleDateString("sv", { timeZone: session.timezone });
export const longDay = (day) =>
  new Date(day).toLocaleDateString("en-GB", { timeZone: "UTC", dateStyle: "full" });

export function age(instant) {
  const minutes = (Date.now() - new Date(instant)) / 60000;
  if (minutes < 90) return `${whole(Math.max(minutes, 0))} min ago`;
  return minutes < 2880 ? `${whole(minutes / 60)} h ago` : `${whole(minutes / 1440)} days ago`;
}

// A Map from each value of a column to its rows, in the order first seen.
export function groups(rows, name) {
  const found = new Map();
  for (const row of rows)
    (found.get(row[name]) ?? found.set(row[name], []).get(row[name])).push(row);
  return found;
}
