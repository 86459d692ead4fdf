import { get, maybe, send } from "../api.js";
import {
  card,
  columns,
  dayPicker,
  el,
  heading,
  link,
  notice,
  provenance,
  warnings,
} from "../parts.js";
import { table } from "../table.js";

export async function quality(params) {
  const checks = await get("quality", { date: params.date });
  const asked = { date: checks.run.date };
  const [suspended, picture] = await Promise.all([
    maybe("homes/suspended", asked),
    coverage(asked),
  ]);
  return [
    heading("Data quality", dayPicker(asked.date)),
    warnings(checks),
    card("Coverage", "`flexcast report` also lists what was filled and quarantined.", picture),
    columns(
      card(
        "Suspended meters",
        "They are left out of totals until their readings recover.",
        table(
          suspended,
          [
            ["Unit", "unit_id", (unit) => link(unit, "home", { unit })],
            ["Reason", "reason"],
          ],
          "No meter is suspended.",
        ),
      ),
      card(
        "Checks",
        null,
        table(checks, [
          ["Table", "table"],
          ["Check", "check"],
          ["Result", "is_met", (is) => (is ? "passed" : "failed")],
        ]),
      ),
    ),
    suspended.notes.length > 0 &&
      card(
        "The run's notes",
        null,
        el(
          "ul",
          null,
          suspended.notes.map((note) => el("li", null, note)),
        ),
      ),
    provenance(checks.run),
  ];
}

async function coverage(asked) {
  try {
    const src = URL.createObjectURL(await (await send("homes/coverage", asked)).blob());
    return el("img", {
      src,
      alt: "Each meter's readings, day by day",
      onload: () => URL.revokeObjectURL(src),
    });
  } catch (error) {
    return notice(error.message);
  }
}
