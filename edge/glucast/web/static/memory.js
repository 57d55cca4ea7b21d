// What this browser remembers between visits. Where storage is blocked, it lasts until the page is closed.

export const SET_UP_PLACE = "set-up place"; // the step that was reached, until set-up is finished
export const ADDING_TO_HOME = "adding to the home screen";

const held = new Map();

export function remember(key, value) {
  held.set(key, value);
  try {
    localStorage.setItem(key, value);
  } catch {
    // Held above.
  }
}

export function recall(key) {
  try {
    return held.get(key) ?? localStorage.getItem(key);
  } catch {
    return null;
  }
}
