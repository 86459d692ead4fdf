import { get, may } from "../api.js";
import { BLUE, dayChart, inKw } from "../charts.js";
import { energy, longDay, moment, whole, words } from "../format.js";
import { card, dayPicker, heading, notice, picker, provenance, tiles, warnings } from "../parts.js";
import { pagedTable } from "../table.js";

const FLEETS = {
  ev: "EVs",
  wet_appliance: "Wet appliances",
  heat_pump: "Heat pumps",
  battery: "Batteries",
};
const DETAIL = [
  ["aggregates", "Groups of devices"],
  ["devices", "Single devices"],
];
const NO_OFFERS = "There are no offers to show. They need the runs or readings of enough devices.";
const NO_SCHEDULE = "Nothing is scheduled. That needs offers, and the day's prices.";
const percent = (share) => `${whole(100 * share)}%`;
const TERMS = [
  ["Earliest start", "earliest_start", moment],
  ["Latest start", "latest_start", moment],
  ["Least kWh", "min_kwh"],
  ["Most kWh", "max_kwh"],
  ["Chance", "probability", percent],
];
const GROUP_OFFERS = [
  ["Offer", "offer_id"],
  ["Place", "location"],
  ["Homes", "homes", whole],
  ...TERMS,
];

/** The columns of single devices' offers. */
export const DEVICE_OFFERS = [
  ["Device", "unit_id"],
  ["Class", "asset_class", words],
  ["GSP Group", "gsp_group"],
  ...TERMS,
];

/** What devices offer to shift on a day, and when they are scheduled. */
export async function offers(params) {
  const fleets = await get("fleets", { date: params.date });
  const { date } = fleets.run;
  const schedule = await get("schedules/total", { date });
  const of = may("homes") && params.of === "devices" ? "devices" : "aggregates";
  return [
    heading(`Offers for ${longDay(date)}`, dayPicker(date)),
    warnings(schedule),
    tiles(...fleets.data.map(fleetTile)),
    card(
      "Scheduled load",
      "If every offer is there, each at its cheapest time. An overnight one runs into the next day.",
      scheduleChart("Scheduled load", schedule, NO_SCHEDULE),
    ),
    card(
      ["Flex-offers", may("homes") && picker("Show", "of", DETAIL, of)],
      null,
      pagedTable(
        "offers",
        { date, of },
        of === "devices" ? DEVICE_OFFERS : GROUP_OFFERS,
        NO_OFFERS,
      ),
    ),
    provenance(schedule.run),
  ];
}

/** A chart of an answer from `schedules/total`, or `empty` if it has no rows. */
export function scheduleChart(description, { data, why }, empty) {
  if (!data.length) return notice(why ?? empty);
  const bars = inKw("Scheduled", data, "kwh", { type: "bar", marker: { color: BLUE } });
  return dayChart(description, bars.ts, [bars]);
}

function fleetTile({ fleet, devices, expected_kwh, firm_kwh, confidence }) {
  if (expected_kwh === null) return [FLEETS[fleet], whole(devices), "devices"];
  const firm = firm_kwh === null ? "" : `; ${energy(firm_kwh)} firm at ${percent(confidence)}`;
  return [FLEETS[fleet], energy(expected_kwh), `expected of ${whole(devices)} devices${firm}`];
}
