// The address holds the whole view, as `#page?name=value`, so that it can be kept or sent.
import { query } from "./api.js";

/** The name of the `page` in the address, and its `params`. */
export function address() {
  const [, page, rest] = location.hash.match(/^#?([^?]*)\??(.*)/);
  return { page, params: Object.fromEntries(new URLSearchParams(rest)) };
}

/** The address of a page. */
export const href = (page, params) => `#${page}?${query(params)}`.replace(/\?$/, "");

/** Put parameters in the address without drawing the page again. An empty one is taken out. */
export function remember(changes) {
  const { page, params } = address();
  history.replaceState(null, "", href(page, { ...params, ...changes }));
}

/** Draw the page again, from fresh answers. */
export const redraw = () => dispatchEvent(new Event("hashchange"));

/** A control's `onchange`, which shows the page with the control's name and value. */
export function go({ target }) {
  if (!target.validity.valid) return;
  const { page, params } = address();
  const kept = Object.entries(params).filter(([name]) => !name.endsWith(".offset"));
  location.hash = href(page, { ...Object.fromEntries(kept), [target.name]: target.value });
}
