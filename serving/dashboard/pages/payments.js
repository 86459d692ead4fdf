// From finished events to closed books: what is due, closing a run, and the runs that are closed.
import { act, actButton } from "../actions.js";
import { href } from "../address.js";
import { file, get, may, save } from "../api.js";
import { longDay, moment, money, pence, whole, words } from "../format.js";
import { button, card, dayPicker, el, field, heading, link, picker, tiles } from "../parts.js";
import { warnings } from "../parts.js";
import { pagedTable, table } from "../table.js";

const CUSTOMER = ["Customer", "customer_id", (customer) => link(customer, "home", { customer })];
const LINE_COLUMNS = [
  CUSTOMER,
  ["To pay", "amount", money],
  ["From events", "events", money],
  ["Adjustments", "adjustments", money],
  ["Brought forward", "brought_forward", money],
  ["Carried on", "carried", money],
  ["Why adjusted", "causes"],
];
const ENTRY_COLUMNS = [
  CUSTOMER,
  ["Unit", "unit_id"],
  ["Event", "event_id"],
  ["Kind", "kind", words],
  ["Amount", "amount", money],
  ["Why", "cause"],
];
const RUN_COLUMNS = [
  ["Run", "payment_run", (run) => link(`Run ${run}`, "run", { run })],
  ["Events up to", "through"],
  ["Paid", "amount", money],
  ["Closed", "closed_at", moment],
  ["By", "closed_by"],
];

/** What the next run would pay for the events up to the day `through`, and the closed runs. */
export async function payments(params) {
  const asked = get("payments/due", { through: params.through, limit: 1 });
  const [due, runs] = await Promise.all([asked, get("payments/runs", { sort: "-payment_run" })]);
  const { through, totals, held } = due;
  const isDue = due.total > 0;
  const empty = "Nothing is due. Payments appear here once an event has ended and is settled.";
  return [
    heading("Payments", dayPicker(through, "through", "Events up to")),
    unsettled(due, through),
    warnings(due),
    tiles(
      ["Due", pence(totals.pence), `in payment run ${totals.payment_run}`],
      ["Customers to pay", whole(totals.customers)],
      ["Held payments", whole(held), held > 0 && link("Release or refuse them", "held")],
    ),
    card(
      ["The next payment run", isDue && [markButton(through), closeButton(through, totals)]],
      null,
      pagedTable("payments/due", { through }, LINE_COLUMNS, empty),
    ),
    card("Closed runs", null, table(runs, RUN_COLUMNS, "No payment run has been closed yet.")),
  ];
}

/** A closed payment `run`, with a row for each customer or, `by` entry, for each sum. */
export async function run({ run, by = "customer" }) {
  const [{ totals }, runs] = await Promise.all([
    get("payments/lines", { run, limit: 1 }),
    get("payments/runs"),
  ]);
  const { through, closed_at, closed_by } = runs.data[totals.payment_run - 1];
  const download = async () => save(await file("payments/file", { run }), `payment-run-${run}.csv`);
  const views = Object.entries({ customer: "Customer", entry: "Event or adjustment" });
  const columns = by === "entry" ? ENTRY_COLUMNS : LINE_COLUMNS;
  return [
    heading(`Payment run ${run}`, button("Download the payment file", download)),
    tiles(
      ["Paid", pence(totals.pence), `for events up to ${longDay(through)}`],
      ["Customers paid", whole(totals.customers)],
      ["Closed by", closed_by, moment(closed_at)],
    ),
    card(
      ["Lines", picker("A row for each", "by", views, by)],
      "A closed run never changes. A later correction is an adjustment in a later run.",
      pagedTable("payments/lines", { run, by }, columns, "This run had nothing to pay."),
    ),
  ];
}

/** Warnings that an answer's figures may change at the next settlement, which can be made now. */
export function unsettled(answer, through) {
  const settle = actButton("Settle now", "books", {
    title: "Settle now",
    summary:
      "This works out what each home earned from the latest data. It pays nobody, and for a " +
      "large portfolio it can take some minutes.",
    button: "Settle",
    path: "payments/settle",
    body: { through },
    done: () => "The settlements are up to date.",
  });
  const words = answer.unsettled.join(" ");
  return words && el("p", { className: "notice warning heading", role: "status" }, words, settle);
}

/** The field for the reason that goes into the books. */
export function noteField() {
  const note = el("input", { name: "note", required: true, maxLength: 1000 });
  return field("Reason, which the customer's statement will show", note);
}

function closeButton(through, totals) {
  const { payment_run: run, customers } = totals;
  return actButton(`Close payment run ${run}`, "books", {
    title: `Close payment run ${run}`,
    summary:
      `This pays ${pence(totals.pence)} to ${whole(customers)} of your customers, for events up ` +
      `to ${longDay(through)}. Held payments wait. A closed run cannot be changed.`,
    button: "Close the run",
    path: "payments/close",
    body: { through, ...totals },
    done: () => {
      location.hash = href("run", { run });
      return `Payment run ${run} is closed. Give its payment file to your billing system.`;
    },
  });
}

function markButton(through) {
  const ask = async () => {
    const unmarked = await get("payments/unmarked", { through });
    act({
      title: "Mark as already paid",
      summary:
        `This records that you have already paid ${pence(unmarked.pence)} outside flexcast, for ` +
        `${whole(unmarked.events)} of the events up to ${longDay(through)}. No payment run will ` +
        "pay that, so go on only if your customers have had it.",
      button: "Mark as paid",
      path: "payments/mark-paid",
      body: { through, pence: unmarked.pence },
    });
  };
  return may("books") && button("Mark as already paid", ask);
}
