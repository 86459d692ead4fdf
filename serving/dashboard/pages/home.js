// A home's page is its customer's statement, in the words that the customer is sent.
import { actButton } from "../actions.js";
import { file, get, may, save } from "../api.js";
import { meterKwh, money, pence } from "../format.js";
import { badge, button, card, columns, el, entry, field, heading, link, notice } from "../parts.js";
import { soft, tiles } from "../parts.js";
import { table } from "../table.js";
import { baseline } from "./baseline.js";
import { HOME_COLUMNS, opener } from "./homes.js";
import { noteField, unsettled } from "./payments.js";

const NO_EVENTS = "None yet. A home that is marked as a control under Homes is called to none.";

/** The statement of a `customer` or of a `unit`'s latest. Without `payments`, its baseline. */
export async function home(params) {
  try {
    return await (may("payments") ? statement(params) : baseline(params));
  } catch (error) {
    if (error.status !== 422 || !params.unit) throw error;
    const nearest = await get("homes", { near: params.unit });
    if (nearest.data[0]?.unit_id === params.unit) throw error;
    return [
      heading("Home not found", opener()),
      card(
        `No home has the id ${params.unit}`,
        "These are the nearest.",
        table(nearest, HOME_COLUMNS),
      ),
    ];
  }
}

async function statement({ unit, customer }) {
  const asked = { unit_id: unit, customer_id: customer };
  const found = await get("homes/statement", asked);
  const meters = found.unit_ids.map((unit) => [" ", link(unit, "baseline", { unit })]);
  const tenants = found.other_tenants.map((customer) => [
    " ",
    link(customer, "home", { customer }),
  ]);
  const events = found.events.toReversed().map(eventSection);
  const payments = found.payments.toReversed().map(paymentSection);
  return [
    heading(
      found.title,
      button("Download statement", () => download(asked, found.customer_id)),
      goodwillButton(unit ?? found.unit_ids[0], found),
    ),
    el("p", null, "Readings of", meters, tenants.length > 0 && [". Other tenants:", tenants]),
    unsettled(found),
    tiles(...Object.entries(found.figures)),
    columns(
      card("Events", null, events.length ? events : notice(NO_EVENTS)),
      card("Payments", null, payments.length ? payments : notice("There is nothing to pay yet.")),
    ),
  ];
}

// The latest event is open, and so is any that a customer is likely to ask about.
function eventSection(event, at) {
  const { unit_id: unit, date, is_held, changes } = event;
  const amount = is_held ? badge(event.amount, "warning") : event.amount;
  const hold = { event: event.event_id, "held.search": unit };
  const links = [
    link("See the day's readings", "baseline", { unit, date }),
    is_held && link("Release or refuse", "held", hold),
  ];
  return entry(event.title, amount, at === 0 || is_held || changes.length > 0, [
    bars(event.bars),
    el("p", null, event.sentences.join(" ")),
    changes.map((change) => el("p", { className: "notice warning" }, `Changed on ${change}`)),
    el("p", { className: "controls" }, links),
  ]);
}

function paymentSection({ title, amount, items }, at) {
  const list = items.map((item) => el("li", null, item));
  return entry(title, amount, at === 0, el("ul", null, list));
}

function bars(kwhByLabel) {
  const max = Math.max(...Object.values(kwhByLabel));
  const bar = ([label, value]) => [
    el("span", null, label),
    el("span", null, `${meterKwh(value)} kWh`),
    el("i", { style: `width: ${value > 0 ? (100 * value) / max : 0}%` }),
  ];
  return el("div", { className: "bars" }, Object.entries(kwhByLabel).map(bar));
}

async function download(asked, customer) {
  save(await file("homes/statement", { ...asked, format: "html" }), `statement-${customer}.html`);
}

function goodwillButton(unit_id, { customer_id, goodwill_pence }) {
  const amount = el("input", { name: "amount", required: true });
  return actButton("Give goodwill", "books", {
    title: "Give goodwill",
    summary: [
      el("p", null, `This adds a sum to the next payment of ${customer_id}.`),
      soft("A negative sum takes back goodwill that was given."),
    ],
    fields: [field(`Amount (${money(2.5)} is typed as 2.50)`, amount), noteField()],
    button: "Add to the next payment",
    path: "payments/goodwill",
    body: { unit_id, customer_id, goodwill_pence },
    done: (given) => `${pence(given.pence)} is added to the next payment of ${customer_id}.`,
  });
}
