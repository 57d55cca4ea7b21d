// The person's data: taking it out, and restoring a backup.

import { call } from "../api.js";
import { button, html } from "../dom.js";
import { longWork, progressBar, saveFile } from "../long-work.js";
import { back, choice, good, hint, load, notice, primary, screen } from "./parts.js";
import { enter } from "./places.js";

export function data(way) {
  const [status, missing] = [html("div", { class: "stack" }), html("div", { class: "stack" })];
  const download = (job) => async () => {
    const progress = progressBar();
    status.replaceChildren(progress.node);
    try {
      const file = await longWork(job, "GET", job, { onProgress: progress.set });
      saveFile(file);
      status.replaceChildren(good(`Look for ${file.name} among your downloads.`));
    } catch (error) {
      status.replaceChildren(notice(error.message));
    }
    status.scrollIntoView({ block: "nearest" });
  };
  const picker = html("input", { type: "file", accept: ".zip,application/zip", hidden: "", onchange: ({ target: { files: [file] } }) => file && enter(() => confirm(file, way)) });
  screen(
    "Your data",
    missing,
    choice("A report for the clinic", "Two pages, to print or send", () => open("report")),
    choice("Download the readings", "With everything logged, for a spreadsheet or for training", download("export")),
    choice("Download a backup", "Readings, alarms, settings and the personal model. No passwords", download("backup")),
    status,
    choice("Restore a backup", "On a new Pi, or on this one. Nothing here is deleted", () => picker.click()),
    picker,
    way.back,
  );
  showMissing(missing, "GET");
}

async function showMissing(node, method) {
  const { missing } = await call(method, "backup/missing").catch(() => ({ missing: [] }));
  const putAway = button(() => showMissing(node, "DELETE"), "These are dealt with");
  node.replaceChildren(...(missing.length ? [...missing.map((text) => notice(text)), putAway] : []));
}

function confirm(file, way) {
  screen(
    "Restore this backup?",
    html("p", {}, html("b", {}, file.name)),
    hint("Its readings are added to those here. Its alarm levels, unit and other settings take the place of the present ones"),
    notice("a backup holds no passwords and no phones. What is not set up here already must be set up again"),
    primary("Restore", () => restore(file, way)),
    back(),
  );
}

async function restore(file, way) {
  const progress = progressBar();
  progress.set("Sending the file", 0);
  screen("Restoring", progress.node, hint("The alarms go on meanwhile"));
  let outcome;
  try {
    outcome = JSON.parse(await (await longWork("restore", "PUT", "backup", { body: file, onProgress: progress.set })).text());
    await load();
  } catch (error) {
    const reason = error.status ? error.message : "the service stopped answering. Nothing is lost; restore again";
    return screen("Not restored", notice(reason), back());
  }
  const lacks = [...outcome.dangers, ...outcome.missing];
  screen(
    lacks.length ? "Restored, but not ready" : "Restored",
    html("p", {}, `The backup's ${outcome.readings.toLocaleString("en-GB")} readings are here.`),
    lacks.map((text) => notice(text)),
    outcome.remarks.map((text) => hint(text)),
    hint("Test the alarm before you rely on it"),
    lacks.length ? primary("Go to the settings", () => way.go("all")) : primary("Test the alarm", () => way.go("test")),
  );
}
