// Who wears the sensor: their name, their response to insulin, and what they take for a low.

import { DECIMAL, field, form, hint, save, screen, settings } from "./parts.js";

export function therapy(way) {
  screen(
    "Name, insulin and food",
    hint("Each can be left empty. Glucast never suggests a dose, or an amount to eat"),
    form(
      way.label,
      (values) => save("therapy", values).then(way.next),
      field("Who wears the sensor", "name", settings.person, {
        maxlength: 24,
        autocapitalize: "words",
        note: "Every message then has this name.",
      }),
      field(`One unit lowers glucose by, in ${settings.unit}`, "sensitivity", settings.sensitivity, {
        ...DECIMAL,
        note: "The sensitivity, or correction factor. It lets Glucast warn of a dose that will go low.",
      }),
      field("Or, if you do not know that: units of insulin a day", "daily_insulin", "", {
        ...DECIMAL,
        note: "All kinds together. With neither, Glucast takes a typical adult's until doses are logged, which is far off for a child.",
      }),
      field("One unit covers, in grams of carbohydrate", "carb_ratio", settings.carb_ratio, DECIMAL),
      field("Grams that are usually taken for a low", "treatment_grams", settings.treatment_grams, {
        ...DECIMAL,
        note: "As your care team advises. A low then has a button, “Treated”, that logs this and snoozes.",
      }),
    ),
    way.back,
  );
}
