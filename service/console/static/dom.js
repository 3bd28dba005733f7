// Building the page. Strings only ever become text nodes, so an id can never be markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A button. One with a `key` keeps the keyboard's focus when `redraw` replaces it. */
export const button = (label, onclick, { key, ...attributes } = {}) =>
  el("button", { type: "button", onclick, "data-key": key, ...attributes }, label);

/** Replace a container's children, keeping the focus and the sideways scroll where they were. */
export function redraw(container, ...children) {
  const key = container.contains(document.activeElement) && document.activeElement.dataset.key;
  const left = container.querySelector(".scroll")?.scrollLeft;
  container.replaceChildren(...present(children));
  if (left) container.querySelector(".scroll")?.scrollTo({ left });
  if (key)
    container.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** Set a live region's text only when it differs, or a screen reader would repeat it. */
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const table = (name, headings, rows) =>
  el(
    "div",
    { class: "scroll", tabindex: 0, role: "group", "aria-label": name, "data-key": name },
    el(
      "table",
      { "aria-label": name },
      el("thead", {}, el("tr", {}, headings)),
      el("tbody", {}, rows),
    ),
  );

/** Move the reader to what just appeared; on a narrow screen it lies below the fold. */
export function reveal(node) {
  node.focus({ preventScroll: true });
  const { top } = node.getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) node.scrollIntoView();
}
