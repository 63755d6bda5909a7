// A form for any set of choices, from the gateway's description of them.
import { el } from "../shared/draw.js";
import { action, words } from "./api.js";

let fieldsMade = 0;

export function labelled(label, input, help) {
  input.id = `field-${++fieldsMade}`;
  if (help) input.setAttribute("aria-describedby", `${input.id}-help`);
  return el("div", {}, el("label", { for: input.id }, label), input, help && el("small", { id: `${input.id}-help` }, help));
}

function control(field, value) {
  if (field.type === "boolean") {
    const input = el("input", { type: "checkbox", checked: value });
    return [input, () => input.checked];
  }
  if (field.choices) {
    const options = field.choices.map((choice) => (Array.isArray(choice) ? choice : [choice, choice.replaceAll("_", " ")]));
    if (field.optional && options[0][0]) options.unshift(["", "not given"]);
    const input = el("select", {}, options.map(([key, text]) => el("option", { value: key, selected: key === (value ?? "") }, text)));
    return [input, () => input.value || null];
  }
  if (field.type === "array" || field.type === "object") {
    const input = el("textarea", { rows: 4, spellcheck: "false" }, JSON.stringify(value, null, 1));
    return [input, () => JSON.parse(input.value || "[]")];
  }
  const input = el("input", { value: value ?? "", autocapitalize: "off" });
  const numeric = field.type === "number" || field.type === "integer";
  return [input, () => {
    if (input.value === "" && field.optional) return null;
    return numeric ? input.value.replace(/^(-?\d+),(\d{1,2})$/, "$1.$2") : input.value;
  }];
}

/** `save` gets only what was changed. */
export function form(fields, values, save, button = "Save") {
  const rows = Object.entries(fields).map(([name, field]) => {
    const [input, read] = control(field, values[name]);
    return { name, read, saved: JSON.stringify(read()), node: labelled(field.label ?? words(name), input, field.help) };
  });
  const submit = action(async () => {
    const changed = rows.filter((row) => JSON.stringify(row.read()) !== row.saved);
    await save(Object.fromEntries(changed.map((row) => [row.name, row.read()])));
    for (const row of changed) row.saved = JSON.stringify(row.read());
  }, "Saved.");
  return el("form", { submit }, rows.map((row) => row.node), el("div", { class: "row" }, el("button", {}, button)));
}
