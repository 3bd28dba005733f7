// The API key: asked for when the service first wants one, and kept for this tab only.

import { byId } from "./dom.js";

const STORED = "underlay-key";
const [form, input, forget] = ["key-form", "key", "forget-key"].map(byId);
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED);

/** Resolves once there is another key to try than `refused`. Calls that wait share one form. */
export async function anotherKey(refused) {
  if (currentKey() !== null && currentKey() !== refused) return;
  asking ??= new Promise((resolve) => {
    sessionStorage.removeItem(STORED);
    byId("key-refused").hidden = refused === null;
    forget.hidden = true;
    form.hidden = false;
    input.focus();
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(STORED, input.value.trim());
      form.reset();
      form.hidden = true;
      forget.hidden = false;
      asking = null;
      resolve();
    };
  });
  await asking;
}

forget.hidden = currentKey() === null;
forget.addEventListener("click", () => {
  sessionStorage.removeItem(STORED);
  location.reload();
});
