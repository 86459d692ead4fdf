// The controls that the forecasts' pages share.
import { get } from "./api.js";
import { dayPicker, picker } from "./parts.js";

/** The `asked` parameters of a page's day and place, and the `controls` that change them. */
export async function dayAndPlace(params) {
  const byGroup = await get("demand/total", { date: params.date });
  const asked = { date: byGroup.run.date, location: params.location ?? "portfolio" };
  const names = new Set(byGroup.data.map((row) => row.location));
  const places = [
    ["portfolio", "Whole portfolio"],
    ...[...names].map((name) => [name, `GSP Group ${name}`]),
  ];
  const place = picker("Place", "location", places, asked.location);
  return { asked, controls: [place, dayPicker(asked.date)], byGroup };
}
