// The speaker's part of its form.

import { select, settings } from "./parts.js";

export function speakerFields(old) {
  const speakers = new Map([["", "Automatic"], ...settings.speakers.map(({ device, label }) => [device, label])]);
  if (old?.device && !speakers.has(old.device)) speakers.set(old.device, old.device);
  return [select("Speaker", "device", old?.device ?? "", [...speakers])];
}
