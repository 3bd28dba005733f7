// A paged route, {items, next_cursor}, kept up to date on the page.

import { PROMPT, call, poll, withQuery } from "./api.js";
import { button, el, update } from "./dom.js";
import { problemNotice } from "./problem.js";

const PAGE = 15;

/**
 * `filters` are the controls whose values go into the query, each under its name. The reader's
 * page is remembered from one `watch` to the next.
 *
 * With `reread`, which brings one item up to date, rows keep their places while the pointer is over
 * the list. Otherwise a new row could push another's button under it just before a click.
 */
export function listing(container, { route, filters, render, reread }) {
  const cursors = [];
  let [shown, latest] = [{}, 0];

  function pager() {
    const turn = (label, possible, move) =>
      button(label, () => possible && (move(), refresh()), {
        key: label,
        "aria-disabled": `${!possible}`,
      });
    const forward = () => cursors.at(-1) === shown.next || cursors.push(shown.next);
    return [
      turn("Previous", cursors.length > 0, () => cursors.pop()),
      turn("Next", Boolean(shown.next), forward),
    ];
  }

  const isHeld = (path) =>
    reread && path === shown.path && shown.items.length > 0 && container.matches(":hover");

  async function read(path) {
    const { items, next_cursor: next } = (await call(path, PROMPT)).data;
    if (!isHeld(path)) return { path, items, next };
    const fresh = new Map(items.map((item) => [item.id, item]));
    const kept = await Promise.all(shown.items.map((item) => fresh.get(item.id) ?? reread(item)));
    return { ...shown, items: kept, behind: items[0]?.id !== kept[0].id };
  }

  async function refresh() {
    const turn = ++latest;
    const given = Object.fromEntries(filters.map(({ name, value }) => [name, value.trim()]));
    const path = withQuery(route, { ...given, limit: PAGE, cursor: cursors.at(-1) });
    const page = await read(path).catch((error) => ({ error }));
    if (turn !== latest) return;
    shown = page;
    if (page.error) return update(container, problemNotice(page.error));
    update(
      container,
      render(page.items, Boolean(page.next)),
      el(
        "div",
        { class: "row end" },
        page.behind && el("span", { class: "quiet" }, "Rows stay put while you point at them."),
        Boolean(page.next || cursors.length) && pager(),
      ),
    );
  }

  for (const filter of filters) {
    filter.addEventListener("input", () => {
      cursors.length = 0;
      refresh();
    });
  }
  return { refresh, watch: (signal) => poll(1, signal, refresh) };
}
