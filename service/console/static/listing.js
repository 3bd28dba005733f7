// A paged route, {items, next_cursor}, kept up to date on the page.

import { call, poll } from "./api.js";
import { button, el, redraw } from "./dom.js";
import { problemNotice } from "./problem.js";

const PAGE = 15;

/** The reader's page is remembered from one `watch` to the next. */
export function listing(container, { route, filters = () => ({}), render }) {
  const cursors = [];
  let [shown, latest] = [null, 0];

  function pager(nextCursor) {
    const turn = (label, possible, move) =>
      button(label, () => possible && (move(), refresh()), {
        key: label,
        "aria-disabled": `${!possible}`,
      });
    return el(
      "div",
      { class: "row end" },
      turn("Previous", cursors.length > 0, () => cursors.pop()),
      turn(
        "Next",
        Boolean(nextCursor),
        () => cursors.at(-1) === nextCursor || cursors.push(nextCursor),
      ),
    );
  }

  async function refresh() {
    const turn = ++latest;
    const given = Object.entries({ ...filters(), limit: PAGE, cursor: cursors.at(-1) });
    const path = `${route}?${new URLSearchParams(given.filter(([, value]) => value))}`;
    const answer = await call(path).catch((error) => ({ error, text: error.message }));
    if (turn !== latest || path + answer.text === shown) return;
    shown = path + answer.text;
    if (answer.error) return redraw(container, problemNotice(answer.error));
    const { items, next_cursor: nextCursor } = answer.data;
    redraw(container, render(items), Boolean(nextCursor || cursors.length) && pager(nextCursor));
  }

  return {
    refresh,
    rewind() {
      cursors.length = 0;
      refresh();
    },
    watch(signal) {
      shown = null;
      poll(1, signal, refresh);
    },
  };
}
