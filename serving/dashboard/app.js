import { get, session } from "./api.js";
import { events } from "./pages/events.js";
import { home, homes } from "./pages/homes.js";
import { models } from "./pages/models.js";
import { offers } from "./pages/offers.js";
import { plan } from "./pages/plan.js";
import { quality } from "./pages/quality.js";
import { substations } from "./pages/substations.js";
import { tomorrow } from "./pages/tomorrow.js";
import { el, field, heading, nodes, notice, soft } from "./parts.js";

const PAGES = { tomorrow, plan, events, offers, homes, home, substations, models, quality };
const TITLES = {
  tomorrow: "Tomorrow", plan: "Plan an event", events: "Events", offers: "Offers", homes: "Homes",
  substations: "Substations", models: "Models", quality: "Data quality",
};
const [main, nav, signOut] = ["main", "nav", "#sign-out"].map((name) => document.querySelector(name));
let turn = 0;

function signIn(problem) {
  turn++; // so that a page that is still loading is not shown
  main.ariaBusy = "false";
  sessionStorage.removeItem("key");
  nav.replaceChildren();
  signOut.hidden = true;
  const key = el("input", { type: "password", name: "key", required: true, pattern: "\\s*[!-~]+\\s*" });
  const onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("key", key.value.trim());
    show();
  };
  main.replaceChildren(
    el("form", { className: "card sign-in", onsubmit }, el("h1", null, "Sign in"),
      problem && notice(problem, "error"), field("API key", key), el("button", { type: "submit" }, "Sign in"),
      soft("`flexcast up` prints a key. Or make one with `flexcast keys create NAME --scope all`.")),
  );
  key.focus();
}

async function show() {
  if (!sessionStorage.getItem("key")) return signIn();
  const mine = ++turn;
  const [asked, query] = location.hash.slice(1).split("?");
  const name = Object.hasOwn(PAGES, asked) ? asked : "tomorrow";
  const focused = main.contains(document.activeElement) && document.activeElement.name;
  main.ariaBusy = "true";
  let content;
  try {
    Object.assign(session, await get("key"));
    content = await PAGES[name](Object.fromEntries(new URLSearchParams(query)));
  } catch (error) {
    if (mine !== turn) return;
    if (error.status === 401) return signIn(error.message);
    if (error.status === undefined) console.error(error);
    const kind = error.code === "not_published" ? "" : "error";
    content = [heading(TITLES[name] ?? "Home"), notice(error.message, kind), query && el("a", { href: `#${name}` }, "Start again")];
  }
  if (mine !== turn) return;
  if (!nav.children.length) {
    nav.append(...Object.entries(TITLES).map(([page, title]) => el("a", { href: `#${page}` }, title)));
  }
  for (const anchor of nav.children) anchor.ariaCurrent = anchor.hash === `#${name}` ? "page" : null;
  signOut.hidden = false;
  document.title = `${TITLES[name] ?? "Home"} · flexcast`;
  main.replaceChildren(...nodes(content));
  main.ariaBusy = "false";
  main.dataset.page = name;
  (main.querySelector(`[name="${focused}"]`) ?? main).focus({ preventScroll: true });
}

signOut.onclick = () => signIn();
document.querySelector("#skip").onclick = () => main.focus();
addEventListener("hashchange", show);
show();
