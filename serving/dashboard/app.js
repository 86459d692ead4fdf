// The frame: it signs in and out, and shows the page that the address names.
import { address, href } from "./address.js";
import { forgetKey, get, may, session, traffic } from "./api.js";
import { groups } from "./format.js";
import { PAGES } from "./pages/index.js";
import { dayPicker, el, field, heading, link, nodes, notice, soft } from "./parts.js";
import { releaseTables } from "./table.js";

const find = (selector) => document.querySelector(selector);
const [main, nav, menu] = ["main", "nav", "#menu"].map(find);
const named = (name) => PAGES.find((page) => page.name === name);
const pagesInMenu = () => PAGES.filter((page) => page.group && may(page.scope));
// Only the latest page that was asked for is shown, in whatever order the answers come.
let turn = 0;

async function show() {
  if (!sessionStorage.getItem("key")) return signIn();
  const mine = ++turn;
  main.ariaBusy = "true";
  const { page, content } = await load();
  if (mine !== turn) return;
  drawMenu(page);
  draw(page?.title ?? "Not found", content);
}

async function load() {
  let { page: name, params } = address();
  try {
    Object.assign(session, await get("key"));
    name ||= (pagesInMenu()[0] ?? PAGES[0]).name;
    return { page: named(name), content: await contentOf(named(name), params) };
  } catch (error) {
    if (error.status === undefined) console.error(error);
    const page = named(name) ?? PAGES[0];
    return { page, content: failure(page, params, error) };
  }
}

async function contentOf(page, params) {
  if (!page) return deadEnd("Not found", "No page has this address.");
  if (!may(page.scope)) {
    return deadEnd(
      page.title,
      `This page needs a key with ${page.scope.replace(/\w{4,}/g, "the scope `$&`")}.`,
    );
  }
  return (await import(`./pages/${page.module}`))[page.name](params);
}

function deadEnd(title, why) {
  const [first] = pagesInMenu();
  return [heading(title), notice(why), first && link(`Go to ${first.title}`, first.name)];
}

function failure(page, params, error) {
  const back = named(page.parent) ?? (Object.keys(params).length > 0 && page);
  return [
    heading(page.title, params.date && dayPicker(params.date)),
    notice(error.message, error.code === "not_published" ? "" : "error"),
    el(
      "p",
      { className: "controls" },
      back && link(`Back to ${back.title}`, back.name),
      el("button", { onclick: show }, "Try again"),
    ),
  ];
}

function drawMenu(current) {
  const item = ({ name, title }) => {
    const ariaCurrent = [current?.name, current?.parent].includes(name) ? "page" : null;
    return el("li", null, el("a", { href: href(name), ariaCurrent }, title));
  };
  const group = ([name, pages]) =>
    el("div", null, el("p", null, name), el("ul", { ariaLabel: name }, pages.map(item)));
  nav.replaceChildren(...[...groups(pagesInMenu(), "group")].map(group));
  find("#key-name").textContent = session.name;
}

// A control that redraws its own page keeps the focus. A new page starts at its top.
function draw(title, content) {
  const isSamePage = document.title === `${title} · flexcast`;
  const focused = isSamePage && main.contains(document.activeElement) && document.activeElement;
  document.title = `${title} · flexcast`;
  document.body.classList.toggle("signed-in", "key" in sessionStorage);
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
  main.replaceChildren(...nodes([content]));
  main.ariaBusy = menu.ariaExpanded = "false";
  releaseTables();
  (document.getElementsByName(focused.name)[0] ?? main).focus({ preventScroll: true });
  if (!isSamePage) scrollTo(0, 0);
}

function signIn(problem) {
  turn++;
  forgetKey();
  nav.replaceChildren();
  find("#done").replaceChildren();
  const key = el("input", {
    type: "password",
    autocomplete: "current-password",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("key", key.value.trim());
    show();
  };
  const form = el(
    "form",
    { className: "card sign-in", onsubmit },
    el("h1", null, "Sign in"),
    problem && notice(problem, "error"),
    field("API key", key),
    el("button", { type: "submit" }, "Sign in"),
    soft("Ask whoever runs flexcast for a key. They make one with `flexcast keys create NAME`."),
  );
  draw("Sign in", form);
  key.focus();
  import("./charts.js").then(({ loadPlotly }) => loadPlotly()); // while the key is fetched
}

traffic.addEventListener("busy", () => (find("#loading").hidden = false));
traffic.addEventListener("idle", () => (find("#loading").hidden = true));
traffic.addEventListener("refused", ({ detail }) => signIn(detail.message));
menu.onclick = () => (menu.ariaExpanded = menu.ariaExpanded !== "true");
// A link to the page that is open changes no address, and so has to be followed here.
nav.addEventListener("click", ({ target }) => target.hash === location.hash && show());
find("#sign-out").onclick = () => signIn();
find("#skip").onclick = () => main.focus();
addEventListener("hashchange", show);
show();
