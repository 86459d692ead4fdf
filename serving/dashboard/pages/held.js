// Payments in doubt, which wait until someone releases or refuses them.
import { actButton } from "../actions.js";
import { get, may } from "../api.js";
import { meterKwh, moment, money, pence, whole } from "../format.js";
import { badge, card, el, heading, link, picker, tiles } from "../parts.js";
import { pagedTable } from "../table.js";
import { noteField, unsettled } from "./payments.js";

const homeLink = (unit, { customer_id: customer }) => link(unit, "home", { unit, customer });
const WHOSE = [
  ["Unit", "unit_id", homeLink],
  ["Event", "event_id"],
];
const DECISIONS = {
  released: { verb: "Release", result: "The next payment run pays what was measured." },
  refused: { verb: "Refuse", result: "Nothing is paid, and any that was paid is taken back." },
};
const HELD_COLUMNS = [
  ...WHOSE,
  ["Why it is held", "reason"],
  ["Usual kWh", "baseline_kwh", meterKwh],
  ["Used kWh", "metered_kwh", meterKwh],
  ["To pay", "amount", money],
  ["Decide", "status", rowButtons],
];
const DECIDED_COLUMNS = [
  ...WHOSE,
  ["Decision", "decision", (made) => badge(made, made === "released" ? "good" : "error")],
  ["Reason", "note"],
  ["By", "by"],
  ["When", "at", moment],
  ["Change", "is_replaced", changeButton],
];

/** The held payments, or those of one `event` or `reason`, and the decisions made so far. */
export async function held({ event: event_id, reason }) {
  const chosen = { event_id, reason };
  const found = await get("payments/held", { ...chosen, limit: 1 });
  const options = (names) => [...new Set(names)].filter(Boolean).map((name) => [name, name]);
  const filter = (label, name, choices, value) =>
    picker(label, name, [["", "All"], ...options([...choices, value])], value);
  const which = [event_id && ` in ${event_id}`, reason && ` (${reason})`].filter(Boolean).join("");
  const count = whole(found.total);
  const what = `every held payment${which}: ${count} in all, worth ${pence(found.pence)}`;
  const forAll =
    found.total > 0 && buttons(what, { ...chosen, held: found.total }, ` all ${count}`);
  const allowed = (columns) => (may("books") ? columns : columns.slice(0, -1));
  return [
    heading(
      "Held payments",
      filter("Event", "event", found.choices.event_id, event_id),
      filter("Why it is held", "reason", found.choices.reason, reason),
    ),
    unsettled(found),
    tiles(["Held", count, "neither paid nor lost"], ["To pay if released", pence(found.pence)]),
    card(
      ["Waiting for a decision", forAll],
      "A hold also ends by itself, once the data that was missing or wrong is loaded.",
      pagedTable("payments/held", chosen, allowed(HELD_COLUMNS), `No payment is held${which}.`),
    ),
    card(
      "Decided",
      null,
      pagedTable("payments/decisions", {}, allowed(DECIDED_COLUMNS), "Nothing is decided yet."),
    ),
  ];
}

function rowButtons(_, { unit_id, event_id, amount }) {
  const what = `the ${money(amount)} that is held for ${unit_id} in ${event_id}`;
  return buttons(what, { unit_id, event_id, held: 1 });
}

function changeButton(isReplaced, { unit_id, event_id, decision }) {
  const what = `the payment for ${unit_id} in ${event_id}, which was ${decision}`;
  const other = decision === "released" ? "refused" : "released";
  const body = { unit_id, event_id, held: 0 };
  return isReplaced ? "changed since" : decide(other, what, body, " instead");
}

function buttons(what, body, suffix = "") {
  const each = Object.keys(DECISIONS).map((decision) => decide(decision, what, body, suffix));
  return el("span", { className: "controls" }, each);
}

// `body` picks the payments that `what` describes.
function decide(decision, what, body, suffix) {
  const { verb, result } = DECISIONS[decision];
  return actButton(verb + suffix, "books", {
    title: `${verb} held payments`,
    summary: `${verb} ${what}? ${result}`,
    fields: noteField(),
    button: verb,
    path: "payments/decisions",
    body: { ...body, decision },
    done: ({ payments }) => `Payments ${decision}: ${whole(payments)}.`,
  });
}
