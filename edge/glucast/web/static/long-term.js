import { $, figure, html, show, svg } from "./dom.js";
import { glucose, sentence } from "./format.js";
import { plot } from "./plot.js";

const RANGES = ["very_low", "low", "in_range", "high", "very_high"];

const note = (text) => html("small", {}, text);
const percent = (value) => `${value.toFixed(1)} %`;

export function showLongTerm(state, answer) {
  $("fortnight").hidden = !answer.summary;
  if (answer instanceof Error) return show($("estimate"), note(`Not available: ${answer.message}.`));
  show($("estimate"), ...estimate(answer));
  if (answer.summary) showSummary(state, answer.summary);
}

function interval(label, value) {
  if (!value) return figure(label, "–");
  const { low, high, low_mmol_mol: lowIfcc, high_mmol_mol: highIfcc } = value;
  const both = html("span", {}, percent(value.percent), html("small", {}, `${value.mmol_mol} mmol/mol`));
  return figure(label, both, `${low.toFixed(1)} to ${percent(high)} (${lowIfcc} to ${highIfcc})`);
}

function estimate({ now, outlook, trend, gmi, gmi_mmol_mol: gmiIfcc, last_lab: lab, reasons, notes }) {
  const fact = (label, text) => text && html("li", {}, html("span", {}, html("small", {}, label), sentence(text)));
  const labFact = fact(`Lab, ${lab?.time.slice(0, 10)}`, lab && `${percent(lab.percent)} (${lab.mmol_mol} mmol/mol)`);
  // Everything else waits for the same thing, which is said once.
  if (!now) return [html("p", { class: "muted" }, "An estimate follows once there are five days of recent readings."), html("ul", {}, labFact)];
  const points = trend && Math.abs(trend.change).toFixed(1);
  const change = trend && (Number(points) ? `${trend.direction}, ${trend.change > 0 ? "+" : "-"}${points} points` : trend.direction);
  const ahead = outlook ? `In ${Math.round(outlook.days_ahead / 7)} weeks` : "Outlook";
  const facts = [
    fact("Method", now.method_title),
    fact("Method of the outlook", outlook?.method !== now.method && outlook?.method_title),
    fact("No outlook", !outlook && reasons.outlook),
    fact(`Likeliest range ${ahead.toLowerCase()}`, outlook?.class_5_range ?? outlook?.class_3_range),
    fact(`Trend over ${trend?.days} days`, change) || fact("Trend", "shown once there are four weeks of readings"),
    fact("GMI", gmi && `${percent(gmi)} (${gmiIfcc} mmol/mol)`) || fact("No GMI", reasons.gmi),
    labFact,
  ];
  return [
    html("dl", { class: "figures" }, interval("Today", now), interval(ahead, outlook)),
    note("Ranges are 80 % intervals."),
    html("ul", {}, ...facts),
    ...notes.map(note),
  ];
}

function showSummary(state, summary) {
  const { ranges } = summary;
  const whole = (value) => `${value > 0 && value < 1 ? "<1" : Math.round(value)} %`;
  const bar = RANGES.filter((name) => ranges[name] > 0).map((name) => {
    const part = html("i", { class: name });
    part.style.flex = `${ranges[name]} 0 3px`;
    return part;
  });
  const at = (mgdl) => glucose(state, mgdl);
  const shares = [`under ${at(54)}`, `${at(54)}–${at(69)}`, null, `${at(181)}–${at(250)}`, `over ${at(250)}`]
    .map((label, index) => label && `${label}: ${whole(ranges[RANGES[index]])}`.replaceAll(" ", "\u00a0"))
    .filter(Boolean);
  const hasProfile = summary.profile.p50.some((value) => value !== null);
  const picture = svg("svg", { id: "profile", role: "img", "aria-label": "Glucose by time of day" });
  $("summary").replaceChildren(
    html(
      "dl",
      { class: "figures" },
      figure("In range", whole(ranges.in_range), `${at(70)} to ${at(180)}`),
      figure("Mean", at(summary.mean), state.unit),
      figure("Variation", whole(summary.cv_percent), "CV"),
    ),
    html("div", { class: "ranges" }, ...bar),
    note(sentence(shares.join(" · "))),
    ...(hasProfile ? [picture, note("A typical day: the median, with the middle 50 % and 90 % of readings.")] : []),
    note(`The sensor was worn ${Math.floor(summary.wear_percent)} % of the time${summary.is_representative ? "" : ", too little to rely on"}.`),
  );
  if (hasProfile) drawProfile(picture, state, summary.profile);
}

function drawProfile(node, state, profile) {
  const runs = [[]];
  profile.minutes.forEach((_, index) => {
    if (profile.p50[index] === null) runs.push([]);
    else runs.at(-1).push(index);
  });
  const chart = plot(node, state, [0, 1440], profile.p95.filter(Boolean));
  if (!chart) return;
  for (const run of runs.filter(({ length }) => length > 1)) {
    const [minutes, p5, p25, p50, p75, p95] = ["minutes", "p5", "p25", "p50", "p75", "p95"].map((key) =>
      run.map((index) => profile[key][index]),
    );
    chart.band(minutes, p5, p95);
    chart.band(minutes, p25, p75);
    chart.line(minutes, p50, "median");
  }
  for (const hour of [0, 6, 12, 18]) chart.label(60 * hour, `${String(hour).padStart(2, "0")}:00`);
}
