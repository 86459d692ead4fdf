import { may, maybe } from "../api.js";
import { barsBy, dayChart } from "../charts.js";
import { groups, longDay, whole, words } from "../format.js";
import { card, csvButton, heading, notice, picker, provenance, tiles, warnings } from "../parts.js";
import { dayAndPlace } from "../places.js";
import { pagedTable } from "../table.js";
import { DEVICE_OFFERS, scheduleChart } from "./offers.js";

const NO_BATTERIES =
  "No battery is scheduled. That needs batteries' readings, and the day's prices.";
const largestFirst = (rows) => rows.toSorted((one, other) => other.homes - one.homes);

/** Demand and flexibility by asset class, with solar apart from its homes, and the batteries. */
export async function assets(params) {
  const { asked, controls } = await dayAndPlace(params);
  const batteries = { date: asked.date, asset_class: "battery" };
  const [demand, flexibility, schedule] = await Promise.all([
    maybe("demand/classes", asked),
    maybe("flexibility/classes", asked),
    maybe("schedules/total", batteries),
  ]);
  const count = ([name, [first]]) => [`Class: ${words(name)}`, whole(first.homes), "homes"];
  const classes = groups(largestFirst(demand.data), "asset_class");
  return [
    heading(`Solar and batteries on ${longDay(asked.date)}`, controls),
    warnings(demand),
    tiles(...[...classes].map(count)),
    card(
      ["Demand by asset class", classes.size > 0 && csvButton("demand/classes", asked)],
      classes.has("solar")
        ? "Generation is below zero. Solar with no meter of its own is estimated from its home's."
        : "No solar is shown here. It is found from its own meter, or from a home's readings.",
      classChart("Demand by asset class", demand, "kwh"),
    ),
    flexibilityCard(flexibility, params.scenario),
    card(
      "Batteries, in the whole portfolio",
      "They charge above zero, and discharge below it.",
      scheduleChart("The batteries' schedule", schedule, NO_BATTERIES),
      may("homes") && pagedTable("offers", batteries, DEVICE_OFFERS, "No battery has an offer."),
    ),
    provenance(demand.run),
  ];
}

function classChart(description, { data, why }, column) {
  if (!data.length) return notice(why ?? "This run has no such split to show.");
  const starts = [...groups(data, "ts").keys()];
  return dayChart(description, starts, barsBy(largestFirst(data), "asset_class", column, words));
}

function flexibilityCard(flexibility, wanted) {
  const scenarios = groups(flexibility.data, "scenario");
  const names = [...scenarios.keys()];
  const chosen = scenarios.has(wanted) ? wanted : names[0];
  const options = names.map((name) => [name, words(name)]);
  const rows = { ...flexibility, data: scenarios.get(chosen) ?? [] };
  return card(
    ["Flexibility by asset class", chosen && picker("Event", "scenario", options, chosen)],
    "The median of what each class would deliver.",
    classChart("Flexibility by asset class", rows, "flexibility_kwh"),
  );
}
