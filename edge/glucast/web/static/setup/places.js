// Every screen is an entry in the browser's history, so its Back and the page's own both go one screen back.
// A place is named in the address. The screens inside a place, such as a form, are not: they are in `trail`.

let route = () => {};
let trail = [];
let said = null;

export const here = () => location.hash.slice(1);

// `earlier` are the places that lead here, for a tab that has just been opened half-way.
export function startPlaces(draw, ...earlier) {
  route = () => {
    const message = said;
    said = null;
    draw(here(), message);
  };
  earlier.forEach((place, index) =>
    index ? history.pushState({ from: earlier[index - 1] }, "", `#${place}`) : history.replaceState(null, "", `#${place}`),
  );
  onpopstate = () => {
    const depth = history.state?.depth ?? 0;
    if (depth > trail.length) return history.go(trail.length - depth); // that screen is gone, as after a reload
    trail.length = depth;
    (trail.at(-1) ?? route)();
  };
  onpopstate();
}

export function go(place) {
  trail = [];
  history.pushState({ from: here() }, "", `#${place}`);
  route();
}

export function goBackTo(place) {
  if (history.state?.from === place) return history.back();
  trail = [];
  history.replaceState(null, "", `#${place}`);
  route();
}

export function enter(draw) {
  trail.push(draw);
  history.pushState({ depth: trail.length }, "");
  draw();
}

// Out to the place itself, which then shows the message.
export function leave(message) {
  said = message;
  if (trail.length) history.go(-trail.length);
  else route();
}
