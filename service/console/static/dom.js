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

const postponed = new WeakMap();

/**
 * Replace a container's children. Those with a key keep the focus, and how far they were scrolled.
 * While a mouse button is down in it this waits, as a click needs the same element at both ends.
 */
export function redraw(container, ...children) {
  clearTimeout(postponed.get(container));
  if (container.matches(":active")) {
    postponed.set(container, setTimeout(redraw, 50, container, children));
    return;
  }
  const before = [...container.querySelectorAll("[data-key]")].map((node) => ({
    key: node.dataset.key,
    scroll: { left: node.scrollLeft, top: node.scrollTop },
    focused: node === document.activeElement,
  }));
  container.replaceChildren(...present(children));
  for (const { key, scroll, focused } of before) {
    const node = container.querySelector(`[data-key="${CSS.escape(key)}"]`);
    node?.scrollTo(scroll);
    if (focused) node?.focus({ preventScroll: true });
  }
}

/** Redraw only for a difference, so that a selection stays and a screen reader repeats nothing. */
export function update(container, ...children) {
  const next = fill(container.cloneNode(), {}, children);
  if (next.isEqualNode(container)) clearTimeout(postponed.get(container));
  else redraw(container, ...next.childNodes);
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
