// Anything that writes says first what will happen, and asks.
import { redraw } from "./address.js";
import { may, post } from "./api.js";
import { el, notice } from "./parts.js";

/**
 * Ask in a dialog, and POST to `path` once if the answer is yes. An error is shown in the dialog.
 *
 * `summary` is text or elements that say what will happen, and `button` is the word for doing it.
 * `fields` are labelled controls, whose values are sent by their names, together with `body`.
 * `body` may instead be a function of those values. `done(answer)` may return text to announce,
 * and may change the address. The page is then drawn again.
 */
export function act({ title, summary, fields, button, path, body, done }) {
  const problem = el("div");
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const confirm = el("button", { type: "submit" }, button);
  const buttons = el("div", { className: "controls" }, cancel, confirm);
  const about = el("div", { className: "stack" }, summary);
  const form = el("form", { onsubmit }, el("h2", null, title), about, fields, problem, buttons);
  const oncancel = () => !confirm.disabled; // it stays open until the answer comes
  const dialog = el("dialog", { ariaLabel: title, oncancel, onclose: () => dialog.remove() }, form);

  async function onsubmit(event) {
    event.preventDefault();
    if (confirm.disabled) return;
    confirm.disabled = cancel.disabled = true;
    try {
      const values = valuesOf(form);
      const sent = typeof body === "function" ? body(values) : { ...body, ...values };
      const answer = await post(path, sent);
      const before = location.hash;
      dialog.close();
      announce(done?.(answer) || `${title}: done.`);
      if (location.hash === before) redraw();
    } catch (error) {
      problem.replaceChildren(notice(error.message, "error"));
      confirm.disabled = cancel.disabled = false;
      if (error.code === "changed") dialog.addEventListener("close", redraw); // the page is stale
      (form.elements[error.field] ?? form.querySelector("input") ?? cancel).focus();
    }
  }

  document.body.append(dialog);
  dialog.showModal();
}

/** A button for `act(options)`, or nothing if the key lacks the scope. */
export function actButton(text, scope, options) {
  return may(scope) && el("button", { type: "button", onclick: () => act(options) }, text);
}

// Numbers and ticks keep their types, and a control that is left empty is left out.
function valuesOf(form) {
  const typed = ({ type, value, checked }) =>
    type === "checkbox" ? checked : ["number", "range"].includes(type) ? Number(value) : value;
  const isGiven = ({ name, type, value, checked }) =>
    name && value && (type !== "radio" || checked);
  const given = [...form.elements].filter(isGiven);
  return Object.fromEntries(given.map((control) => [control.name, typed(control)]));
}

function announce(text) {
  const message = el("p", { className: "notice good" }, text);
  document.querySelector("#done").replaceChildren(message);
  setTimeout(() => message.remove(), 10000);
}
