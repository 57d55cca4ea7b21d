// The frame that the charts share: time across, glucose up.

import { svg } from "./dom.js";
import { TARGET, mgdlPerUnit } from "./format.js";

const MARGIN = { left: 30, right: 6, top: 8, bottom: 22 };
const [FINGER, CHARACTER] = [22, 7.6]; // pixels across
const tapped = new WeakMap();

// `headroom` is the pixels kept free above the frame.
export function plot(node, state, [start, end], values, headroom = 0) {
  node.style.setProperty("--headroom", `${headroom}px`);
  const { width, height } = node.getBoundingClientRect();
  const lowest = 35;
  const highest = values.reduce((most, value) => Math.max(most, value + 15), 205);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top + headroom, height - MARGIN.bottom];
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  const y = (mgdl) => bottom - ((Math.max(mgdl, lowest) - lowest) / (highest - lowest)) * (bottom - top);
  const points = (times, levels) => times.map((time, index) => `${x(time)},${y(levels[index])}`);
  const add = (...element) => node.append(svg(...element));
  const across = (mgdl, name) => add("line", { class: name, x1: left, x2: right, y1: y(mgdl), y2: y(mgdl) });

  node.replaceChildren();
  node.onclick = node.onkeydown = null;
  if (right <= left) return null;
  add("rect", { class: "target", x: left, width: right - left, y: y(TARGET[1]), height: y(TARGET[0]) - y(TARGET[1]) });
  const perUnit = mgdlPerUnit(state);
  const step = (perUnit === 1 ? 50 : 2) * (highest > 300 ? 2 : 1);
  for (let tick = step; tick * perUnit < highest; tick += step) {
    if (tick * perUnit < 45) continue;
    across(tick * perUnit, "grid");
    add("text", { x: left - 6, y: y(tick * perUnit) + 4, "text-anchor": "end" }, String(tick));
  }
  across(state.thresholds.low, "limit");

  return {
    x,
    y,
    add,
    top,
    bottom,
    width,
    line: (times, levels, name) => add("polyline", { class: name, points: points(times, levels) }),
    band: (times, low, high) =>
      add("polygon", { class: "band", points: [...points(times, high), ...points(times, low).reverse()] }),
    tellOnTap: (values) => tellOnTap(node, values, { x, y, top, bottom, width }),
    label(time, text) {
      if (x(time) < width - 18) add("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, text);
    },
  };
}

// `values` are { time, value, text }, oldest first. The arrow keys step through them.
function tellOnTap(node, values, { x, y, top, bottom, width }) {
  const mark = svg("g", { class: "tapped", role: "status" });
  const choose = (chosen) => {
    tapped.set(node, chosen);
    if (!chosen) return mark.replaceChildren();
    const [across, up] = [x(chosen.time), y(chosen.value)];
    const half = (CHARACTER * chosen.text.length + 16) / 2;
    const [middle, level] = [Math.min(Math.max(across, half), width - half), up < top + 40 ? bottom - 26 : top];
    mark.replaceChildren(
      svg("line", { x1: across, x2: across, y1: top, y2: bottom }),
      svg("circle", { cx: across, cy: up, r: 6 }),
      svg("rect", { x: middle - half, y: level, width: 2 * half, height: 24, rx: 6 }),
      svg("text", { x: middle, y: level + 17, "text-anchor": "middle" }, chosen.text),
    );
  };
  node.append(mark);
  node.tabIndex = 0;
  // It outlasts a redraw.
  choose(values.find(({ time, value }) => time === tapped.get(node)?.time && value === tapped.get(node).value));
  node.onclick = ({ clientX, clientY }) => {
    const box = node.getBoundingClientRect();
    const across = ({ time }) => Math.abs(x(time) - (clientX - box.left));
    // Height decides only between values of nearly one time, as a fingerstick beside its reading.
    const away = (each) => across(each) + Math.abs(y(each.value) - (clientY - box.top)) / 10;
    const nearest = values.filter((each) => across(each) < FINGER).sort((a, b) => away(a) - away(b))[0];
    choose(nearest === tapped.get(node) ? undefined : nearest);
  };
  node.onkeydown = ({ key }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (step) choose(values.at(tapped.get(node) ? (values.indexOf(tapped.get(node)) + step) % values.length : -1));
  };
}
