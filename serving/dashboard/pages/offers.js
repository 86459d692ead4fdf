import { get } from "../api.js";
import { BLUE, HALF_HOUR, dayChart, inKw } from "../charts.js";
import { energy, localDate, longDay, moment, number, whole, words } from "../format.js";
import {
  card,
  csvButton,
  dayPicker,
  heading,
  notice,
  provenance,
  tiles,
  warnings,
} from "../parts.js";
import { table } from "../table.js";
import { byTime } from "./tomorrow.js";

const NAMES = {
  ev: "EVs",
  wet_appliance: "Wet appliances",
  heat_pump: "Heat pumps",
  battery: "Batteries",
};

export async function offers(params) {
  const made = await get("offers", { date: params.date });
  const asked = { date: made.run.date };
  const [fleets, slices] = await Promise.all([
    get("fleets", asked),
    get("schedules", { ...asked, of: "aggregates" }),
  ]);
  const firm = (fleet) =>
    fleet.firm_kwh === null
      ? ""
      : `; ${energy(fleet.firm_kwh)} firm at ${whole(100 * fleet.confidence)}%`;
  return [
    heading(`Offers for ${longDay(asked.date)}`, dayPicker(asked.date)),
    warnings(made),
    tiles(
      ...fleets.data.map((fleet) =>
        fleet.expected_kwh === null
          ? [NAMES[fleet.fleet], whole(fleet.devices), "devices"]
          : [
              `${NAMES[fleet.fleet]}, expected`,
              energy(fleet.expected_kwh),
              `${whole(fleet.devices)} devices${firm(fleet)}`,
            ],
      ),
    ),
    slices.data.length > 0 &&
      card(
        "Scheduled load",
        "If every offer is there, each at its cheapest time.",
        scheduled(slices.data, asked.date),
      ),
    card(
      ["Flex-offers", csvButton("offers", asked)],
      null,
      table(
        made,
        [
          ["Offer", "offer_id"],
          ["Class", "asset_class", words],
          ["Homes", "homes", whole],
          ["Earliest start", "earliest_start", moment],
          ["Latest start", "latest_start", moment],
          ["Least kWh", "min_kwh"],
          ["Most kWh", "max_kwh"],
          ["Chance", "probability", (p) => `${number(100 * p, 0)}%`],
        ],
        "There are no offers to show. They need the runs or readings of EVs, wet appliances, heat pumps or batteries.",
      ),
    ),
    made.data.length > 0 &&
      !slices.data.length &&
      notice("No schedule is shown. Schedules need the day's prices."),
    provenance(made.run),
  ];
}

// The whole of the offers' day, and as much of the next as their schedules reach.
function scheduled(slices, day) {
  const kwh = new Map(byTime(slices).map((row) => [Date.parse(row.ts), row.kwh]));
  const rows = [],
    last = Math.max(...kwh.keys());
  let ts = Math.min(...kwh.keys());
  while (localDate(ts - HALF_HOUR) >= day) ts -= HALF_HOUR;
  for (; ts <= last || localDate(ts) <= day; ts += HALF_HOUR)
    rows.push({ ts, kwh: kwh.get(ts) ?? 0 });
  return dayChart(
    "Scheduled load",
    rows.map((row) => row.ts),
    [
      inKw("Scheduled", rows, "kwh", {
        type: "bar",
        textposition: "none",
        marker: { color: BLUE },
      }),
    ],
  );
}
