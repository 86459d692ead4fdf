// The controls that the forecasts' pages share.
import { go } from "./address.js";
import { get } from "./api.js";
import { dayPicker, field, select } from "./parts.js";

/** The `asked` parameters of a page's day and place, and the `controls` that change them. */
export async function dayAndPlace(params) {
  const byGroup = await get("demand/total", { date: params.date });
  const asked = { date: byGroup.run.date, location: params.location ?? "portfolio" };
  const names = new Set(byGroup.data.map((row) => row.location));
  const places = [
    ["portfolio", "Whole portfolio"],
    ...[...names].map((name) => [name, `GSP Group ${name}`]),
  ];
  const place = field("Place", select("location", places, asked.location, go));
  return { asked, controls: [place, dayPicker(asked.date)], byGroup };
}
