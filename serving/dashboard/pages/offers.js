import { get } from "../api.js";
import { BLUE, dayChart, inKw } from "../charts.js";
import { energy, longDay, moment, number, whole, words } from "../format.js";
import { card, csvButton, dayPicker, heading, notice, provenance, table, tiles, warnings } from "../parts.js";
import { byTime } from "./tomorrow.js";

const NAMES = { ev: "EVs", wet_appliance: "Wet appliances", heat_pump: "Heat pumps", battery: "Batteries" };

export async function offers(params) {
  const made = await get("offers", { date: params.date });
  const asked = { date: made.run.date };
  const [fleets, slices] = await Promise.all([get("fleets", asked), get("schedules", { ...asked, of: "aggregates" })]);
  const firm = (fleet) => (fleet.firm_kwh === null ? "" : `; ${energy(fleet.firm_kwh)} firm at ${whole(100 * fleet.confidence)}%`);
  return [
    heading(`Offers for ${longDay(asked.date)}`, dayPicker(params, asked.date)),
    warnings(made),
    tiles(...fleets.data.map((fleet) => [`${NAMES[fleet.fleet]}, expected`, energy(fleet.expected_kwh), `${whole(fleet.devices)} devices${firm(fleet)}`])),
    slices.data.length > 0 && card("Scheduled load", "If every offer is there, each at its cheapest time.", scheduled(slices.data)),
    card(["Flex-offers", csvButton("offers", asked)], null, table(made, [
      ["Offer", "offer_id"], ["Class", "asset_class", words], ["Homes", "homes", whole],
      ["Earliest start", "earliest_start", moment], ["Latest start", "latest_start", moment],
      ["Least kWh", "min_kwh"], ["Most kWh", "max_kwh"], ["Chance", "probability", (p) => `${number(100 * p, 0)}%`],
    ], "There are no offers to show. They need the runs or readings of EVs, wet appliances, heat pumps or batteries.")),
    made.data.length > 0 && !slices.data.length && notice("No schedule is shown. Schedules need the day's prices."),
    provenance(made.run),
  ];
}

function scheduled(slices) {
  const kwh = new Map(byTime(slices).map((row) => [Date.parse(row.ts), row.kwh]));
  const rows = [], last = Math.max(...kwh.keys());
  for (let ts = Math.min(...kwh.keys()); ts <= last; ts += 1800000) rows.push({ ts, kwh: kwh.get(ts) ?? 0 });
  return dayChart("Scheduled load", rows.map((row) => row.ts), [inKw("Scheduled", rows, "kwh", { type: "bar", textposition: "none", marker: { color: BLUE } })]);
}
