// Any recorded series over any time, as charts or as a CSV file.

import { el } from "../shared/draw.js";
import { download, get, path, Refused } from "./api.js";
import { attempt, choice, field, gapOf, lineOf, plot } from "./parts.js";
import { fromWallTime, seconds, wallTime } from "./times.js";

const STEPS = { "1 minute": 60, "15 minutes": 900, "1 hour": 3600, "1 day": 86400, "None: as recorded": "" };

export async function historyView(zone) {
  const base = path`/zones/${zone.name}/history`;
  const names = await get(base);
  if (!names.length) return { nodes: [el("section", {}, el("p", {}, "Nothing has been recorded yet."))] };
  const [charts, problem] = [el("div"), el("div")];
  const at = (unix) => ({ type: "datetime-local", value: wallTime(unix, zone.timezone) });

  function asked() {
    const values = new FormData(form);
    const [start, end] = ["start", "end"].map((name) => fromWallTime(values.get(name), zone.timezone));
    const [series, step] = [values.getAll("series"), values.get("step")];
    if (!series.length) throw new Refused(422, "no series is ticked. Tick one or more.");
    if (end <= start) throw new Refused(422, "the end is not after the start. Change one of them.");
    return { series, step, start, end, query: new URLSearchParams({ start, end, ...(step && { step_s: step }) }) };
  }

  const show = attempt(problem, async () => {
    const { series, step, start, end, query } = asked();
    const lines = await Promise.all(series.map(async (name) =>
      lineOf(name, await get(`${base}${path`/${name}`}?${query}`), gapOf(name, step))));
    const powers = lines.filter((line) => line.label.endsWith("_kw"));
    const specs = lines.filter((line) => !powers.includes(line)).map((line) => ({ title: line.label, lines: [line] }));
    if (powers.length) specs.unshift({ title: powers.length > 1 ? "Power, kW" : powers[0].label, lines: powers });
    charts.replaceChildren(...specs.map((spec) => plot(spec, zone.timezone, { from: seconds(start), to: seconds(end) })));
  });

  const save = attempt(problem, async () => {
    if (!form.reportValidity()) return;
    const { series, query } = asked();
    series.forEach((name) => query.append("series", name));
    await download(`${base}.csv?${query}`, `${zone.name}-history.csv`);
  });

  const usual = names.includes("zone.load_kw") ? "zone.load_kw" : names[0];
  const form = el("form", { submit: show },
    field(`From, in ${zone.timezone}`, "start", at(seconds(zone.time) - 86400)),
    field("Until", "end", at(seconds(zone.time) + 60)),
    el("label", {}, "Mean over", el("select", { name: "step" },
      Object.entries(STEPS).map(([label, value]) => el("option", { value }, label)))),
    el("fieldset", {}, el("legend", {}, "Series"),
      names.map((name) => choice(name, { type: "checkbox", name: "series", value: name, checked: name === usual }))),
    el("div", { class: "row" }, el("button", {}, "Show"), el("button", { type: "button", class: "quiet", click: save }, "Export CSV")));
  await show();
  return { nodes: [el("div", { class: "beside" }, el("section", {}, form), el("section", {}, problem, charts))] };
}
