// Every home, to search or to rank by its FlexiScore.
import { href } from "../address.js";
import { maybe } from "../api.js";
import { BLUE, chart, titled } from "../charts.js";
import { number, whole, words } from "../format.js";
import { badge, card, columns, el, field, heading, link, notice, picker } from "../parts.js";
import { provenance } from "../parts.js";
import { pagedTable, table } from "../table.js";

const score = (value) => number(value, 2);

/** A link to a unit's page. */
export const homeLink = (unit) => (unit ? link(unit, "home", { unit }) : "–");

/** The columns that say which home a row is. */
export const HOME_COLUMNS = [
  ["Unit", "unit_id", (unit, row) => [homeLink(unit), " ", row.is_control && badge("control")]],
  ["Customer", "customer_id", (id, row) => (id === row.unit_id ? "not named" : id)],
  ["Kind", "asset_class", words],
  ["GSP Group", "gsp_group"],
];
const SCORE_COLUMNS = [
  ["Rank", "rank", whole],
  ["FlexiScore", "flexiscore", score],
  ["Days seen", "observed_days", whole],
  ["No score because", "reason"],
];
const GROUP_COLUMNS = [
  ["GSP Group", "gsp_group"],
  ["Window", "window"],
  ["Scored", "scored_homes", whole],
  ["Mean", "mean_flexiscore", score],
  ["Top tenth from", "p90_flexiscore", score],
];

/** The list of homes, and their scores in one `window`. */
export async function homes({ window }) {
  const asked = [maybe("homes", { window, limit: 1 }), maybe("scores")];
  const [{ windows = [], spread, why }, byGroup] = await Promise.all(asked);
  const options = windows.map((name) => [name, name]);
  const choice = windows.length > 0 && picker("Score window", "window", options, window);
  const about =
    "Search by any part of a unit's or a customer's id. The best homes to recruit come first, " +
    "but those marked as controls must stay out of events.";
  const list = () => pagedTable("homes", { window }, [...HOME_COLUMNS, ...SCORE_COLUMNS]);
  return [
    heading("Homes", !why && opener()),
    why ? notice(why) : card(["Every home", choice], about, list()),
    byGroup.notes.map((note) => notice(note, "warning")),
    columns(
      windows.length > 0 && spreadCard(spread),
      card("FlexiScore by GSP Group", null, table(byGroup, GROUP_COLUMNS)),
    ),
    provenance(byGroup.run),
  ];
}

/** A form that opens the home whose id is typed. */
export function opener() {
  const unit = el("input", { name: "unit", required: true, maxLength: 200 });
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = href("home", { unit: unit.value.trim() });
  };
  const open = el("button", { type: "submit" }, "Open");
  return el("form", { className: "inline", onsubmit }, field("Unit id", unit), open);
}

function spreadCard(counts) {
  const bars = { type: "bar", y: counts, x0: 0.025, dx: 0.05, marker: { color: BLUE } };
  const axes = { bargap: 0.06, xaxis: titled("FlexiScore, 0 to 1"), yaxis: titled("Homes") };
  const about = "The share of days on which a home drew a large load at an unusual time.";
  return card("FlexiScore", about, chart("The spread of scores", [bars], axes));
}
