// One home's readings on one day, against its usual use, and how that was worked out.
import { get, may } from "../api.js";
import { BLUE, HALF_HOUR, INK, dayChart, inKw } from "../charts.js";
import { clock, groups, longDay, meterKwh, whole, words } from "../format.js";
import { card, columns, dayPicker, el, entry, heading, link, provenance, soft } from "../parts.js";
import { table } from "../table.js";

const NOT_TERMS = ["unit_id", "ts", "status", "event_id", "run_id", "baseline_kwh", "metered_kwh"];
const ABOUT =
  "A reward is for the gap during an event, which is shaded, between what you used and what you " +
  "usually use. Below zero, you sent out more than you took.";
const shortDate = (day) =>
  new Date(day.slice(0, 10)).toLocaleDateString("en-GB", { timeZone: "UTC", dateStyle: "medium" });
const HALF_HOURS = [
  ["From", "ts", clock],
  ["Usual kWh", "baseline_kwh", meterKwh],
  ["Used kWh", "metered_kwh", meterKwh],
];

/** The page for a `unit` on a `date`, by default the day of the latest forecast. */
export async function baseline({ unit, date, method }) {
  const found = await get("homes/baseline", { unit_id: unit, date, method });
  const day = date ?? found.run.date;
  return [
    heading(`${unit} on ${longDay(day)}`, dayPicker(day)),
    may("payments") && el("p", null, link("The customer's statement", "home", { unit })),
    card("Usual use and readings", `${ABOUT} ${found.in_words}`, readingsChart(found.data)),
    columns(
      card(
        "During events",
        "One that passes midnight goes on in the next day.",
        eventTable(found.data),
      ),
      card("Earlier days that were looked at", null, daysByReason(found.days)),
    ),
    card(
      "For analysts",
      null,
      entry("The method, and its terms in every half hour", "", false, workings(found)),
    ),
    provenance(found.run),
  ];
}

function readingsChart(rows) {
  const times = rows.map((row) => row.ts);
  const span = ({ ts }) => [ts, Date.parse(ts) + HALF_HOUR];
  const lines = [
    inKw("Usual use", rows, "baseline_kwh", { line: { color: BLUE, width: 2.5 } }),
    inKw("Readings", rows, "metered_kwh", { line: { color: INK, width: 1.5 } }),
  ];
  const events = rows.filter((row) => row.event_id).map(span);
  return dayChart("The home's usual use and readings", times, lines, events);
}

function daysByReason(days) {
  const dates = (alike) => soft(alike.map((each) => shortDate(each.date)).join(", "));
  const item = ([reason, alike]) =>
    entry(
      reason === "used" ? "Counted" : `Left out: ${reason}`,
      whole(alike.length),
      false,
      dates(alike),
    );
  return days.length ? [...groups(days, "reason")].map(item) : soft("It uses no earlier day.");
}

function eventTable(rows) {
  const withGap = (row) => ({ ...row, gap: (row.metered_kwh ?? NaN) - (row.baseline_kwh ?? NaN) });
  const inWords = (gap) => (gap ? `${meterKwh(Math.abs(gap))} ${gap > 0 ? "more" : "less"}` : "–");
  const during = rows.filter((row) => row.event_id).map(withGap);
  return table(
    during,
    [...HALF_HOURS, ["Difference", "gap", inWords], ["Event", "event_id"]],
    "The home is in no event on this day.",
  );
}

function workings({ data: rows, notes }) {
  const names = Object.keys(rows[0]).filter((name) => !NOT_TERMS.includes(name));
  const terms = names.map((name) => [words(name.replace(/_kwh$/, "")), name, meterKwh]);
  return [notes.map(soft), table(rows, [...HALF_HOURS, ...terms], "", "terms")];
}
