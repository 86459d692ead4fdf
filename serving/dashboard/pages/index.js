const BOOKS = "homes and payments";

/**
 * Every page, in the order of the menu. A page is the function `name`, which its `module` exports.
 * It is given the address's parameters, and returns what to show. The menu has it under its
 * `group`, if the key has its `scope`. A page about one thing has a `parent` page, and no group.
 */
export const PAGES = [
  page("tomorrow", "Tomorrow", "Forecasts", "aggregates"),
  page("week", "Week ahead", "Forecasts", "metered"),
  page("drivers", "Drivers", "Forecasts", "metered"),
  page("assets", "Solar and batteries", "Forecasts", "metered"),
  page("offers", "Offers", "Forecasts", "aggregates"),
  page("substations", "Substations", "Forecasts", "aggregates"),

  page("plan", "Plan an event", "Trading", "flexibility"),
  page("events", "Events", "Trading", "aggregates"),
  page("event", "Event", null, "aggregates", { parent: "events" }),

  page("homes", "Homes", "Customers", "homes or aggregates"),
  page("home", "Home", null, "homes", { parent: "homes" }),
  page("baseline", "Readings", null, "homes", { parent: "homes" }),
  page("payments", "Payments", "Customers", BOOKS),
  page("run", "Payment run", null, BOOKS, { parent: "payments", module: "payments.js" }),
  page("held", "Held payments", "Customers", BOOKS),

  page("models", "Models", "Pipeline", "aggregates"),
  page("quality", "Data quality", "Pipeline", "aggregates"),
  page("quarantine", "Quarantine", null, "homes", { parent: "quality", module: "quality.js" }),
];

function page(name, title, group, scope, more) {
  return { name, title, group, scope, module: `${name}.js`, ...more };
}
