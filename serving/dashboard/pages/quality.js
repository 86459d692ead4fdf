// The data team's view: what was loaded, what was set aside, and which meters are left out.
import { file, may, maybe } from "../api.js";
import { moment, whole } from "../format.js";
import { badge, button, card, columns, dayPicker, el, heading, link, notice } from "../parts.js";
import { provenance, soft, warnings } from "../parts.js";
import { pagedTable, table } from "../table.js";
import { homeLink } from "./homes.js";

const STATES = { active: "in use", unloaded: "taken back", unload: "takes a load back" };
const LOAD_COLUMNS = [
  ["Load", "id", String],
  ["File", "file"],
  ["Table", "table"],
  ["Loaded", "loaded_at", moment],
  ["Rows kept", "rows_kept", whole],
  ["Quarantined", "rows_quarantined", quarantinedLink],
  ["State", "status", (status, { note }) => [STATES[status], note && `: ${note}`]],
  ["How it was read", "assumed", folded],
];
const CAUSE_COLUMNS = [
  ["Cause", "cause"],
  ["Table", "table"],
  ["Rows", "rows", whole],
  ["Not yet replaced", "open_rows", whole],
  ["What to do", "action"],
];
const ROW_COLUMNS = [
  ["File", "source"],
  ["Row", "source_row", whole],
  ["Unit", "unit_id", homeLink],
  ["Why", "reason"],
  ["As it was sent", "raw"],
];
const SUSPENDED_COLUMNS = [
  ["Unit", "unit_id", homeLink],
  ["Why", "reason"],
];
const CHECK_COLUMNS = [
  ["Result", "is_met", (is) => (is ? badge("passed", "good") : badge("failed", "error"))],
  ["Check", "check", (check, row) => `${row.table}: ${check}`],
];

/** The checks of the run for a `date`, and the loads and quarantine as they are now. */
export async function quality({ date }) {
  const asked = [maybe("quality", { date }), maybe("homes/suspended", { date, limit: 1 })];
  const [checks, { notes }] = await Promise.all(asked);
  const suspended = pagedTable(
    "homes/suspended",
    { date },
    SUSPENDED_COLUMNS,
    "None is suspended.",
  );
  const loads = pagedTable("loads", {}, LOAD_COLUMNS, "No file has been loaded yet.");
  const causes = pagedTable("quarantine/causes", {}, CAUSE_COLUMNS, "No row is quarantined.");
  return [
    heading("Data quality", dayPicker(checks.run?.date ?? date)),
    warnings(checks),
    columns(
      card("Checks", null, table(checks, CHECK_COLUMNS)),
      card("Suspended meters", "They are left out of totals until they recover.", suspended),
    ),
    notes.length > 0 && card("The run's notes", null, notes.map(soft)),
    card("Loads", "Every file that has come in, the latest first.", loads),
    card(
      ["Quarantine", may("homes") && link("See the rows", "quarantine")],
      "Rows that could not be used. They are kept, and a later sound row replaces each.",
      causes,
    ),
    may("homes") && checks.run && coverageCard(checks.run.date),
    provenance(checks.run),
  ];
}

/** The quarantined rows of one `load`, or of all. */
export async function quarantine({ load }) {
  const { notes } = await maybe("quarantine", { load_id: load, limit: 1 });
  const rows = pagedTable("quarantine", { load_id: load }, ROW_COLUMNS, "No row is quarantined.");
  return [
    heading(load ? `Quarantined rows of load ${load}` : "Quarantined rows"),
    notes.map((note) => notice(note)),
    card("Rows that were set aside", "Send them again, mended, in any later file.", rows),
  ];
}

function folded(text) {
  return text ? el("details", null, el("summary", null, "Show"), text) : "–";
}

function quarantinedLink(count, { id, status }) {
  const isListed = count > 0 && status === "active" && may("homes");
  return isListed ? link(whole(count), "quarantine", { load: id }) : whole(count);
}

// The picture reads every meter's recent days, and so is drawn only when it is asked for.
function coverageCard(date) {
  const holder = el("div");
  const draw = async () => {
    const src = URL.createObjectURL(await file("homes/coverage", { date }));
    const onload = () => URL.revokeObjectURL(src);
    holder.replaceChildren(el("img", { src, alt: "Each meter's readings, day by day", onload }));
  };
  const about = "How complete each meter's readings were in recent weeks.";
  return card(["Coverage", button("Draw the picture", draw)], about, holder);
}
