// Builds elements and time charts. Whatever it is given is text, never markup.

const SVG = "http://www.w3.org/2000/svg";
const COLOURS = ["blue", "orange", "green", "red", "purple", "grey"];

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

/** el("button", {click: () => {}, disabled: true}, "Text") */
export const el = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

const shape = (tag, attributes, ...children) =>
  build(document.createElementNS(SVG, tag), attributes, children);

/** Unix seconds as "07:45". With no time zone, in the reader's own. */
export const clockTime = (seconds, timeZone) =>
  new Date(seconds * 1000).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit", timeZone });

/** {label: text} as a row of headline figures. */
export const figures = (values) =>
  el("dl", { class: "figures" },
    Object.entries(values).map(([label, text]) => el("div", {}, el("dt", {}, label), el("dd", {}, text))));

function ticks(low, high, step) {
  const values = [];
  for (let n = Math.ceil(low / step); n * step <= high + step / 1e6; n++) values.push(+(n * step).toPrecision(12));
  return values;
}

function roundStep(span, count) {
  const unit = 10 ** Math.floor(Math.log10(span / count));
  return unit * [1, 2, 5, 10].find((factor) => span / (unit * factor) <= count);
}

/**
 * series: [{label, x, y, colour?, dashed?}], with null in y for a gap. x is in Unix seconds, or
 * in `xUnit` if that is given. Optional: from, to, low, high (least extent), height, timeZone.
 */
export function chart({ title, series, from, to, low, high, height = 150, timeZone, xUnit }, width) {
  const extent = (lists, bounds) => lists.flat().concat(bounds).reduce(
    ([least, most], v) => (v == null ? [least, most] : [Math.min(least, v), Math.max(most, v)]),
    [Infinity, -Infinity]);
  const usable = ([least, most]) => (most > least ? [least, most] : isFinite(least) ? [least, least + 1] : [0, 1]);
  const [x0, x1] = usable(extent(series.map((s) => s.x), [from, to]));
  const [y0, y1] = usable(extent(series.map((s) => s.y), [low, high]));
  const [left, right, top, bottom] = [44, width - 16, 8, height - 20];
  const px = (x) => (left + ((x - x0) / (x1 - x0)) * (right - left)).toFixed(1);
  const py = (y) => (bottom - ((y - y0) / (y1 - y0)) * (bottom - top)).toFixed(1);

  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  for (const y of ticks(y0, y1, roundStep(y1 - y0, Math.max(height / 40, 3)))) {
    svg.append(
      shape("line", { x1: left, x2: right, y1: py(y), y2: py(y), stroke: "var(--line)" }),
      shape("text", { x: left - 6, y: +py(y) + 4, "text-anchor": "end" }, String(y)));
  }
  const labels = Math.max(width / 80, 2);
  const xStep = (!xUnit && [60, 300, 900, 1800, 3600, 10800, 21600, 43200, 86400, 604800]
    .find((step) => (x1 - x0) / step <= labels)) || roundStep(x1 - x0, labels);
  const day = (x) => new Date(x * 1000).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone });
  for (const x of ticks(x0, x1, xStep)) {
    const label = xUnit ? `${x} ${xUnit}` : xStep >= 86400 ? day(x) : clockTime(x, timeZone);
    svg.append(shape("text", { x: px(x), y: height - 4, "text-anchor": "middle" }, label));
  }
  const legend = el("div", { class: "legend" });
  series.forEach((line, index) => {
    const colour = `var(--${line.colour ?? COLOURS[index % COLOURS.length]})`;
    // A point between two gaps would have no length.
    const tick = (n) => (line.y[n - 1] == null && line.y[n + 1] == null ? "m-1 0h2" : "");
    const d = line.y.map((y, n) => (y == null ? "" : `${line.y[n - 1] == null ? "M" : "L"}${px(line.x[n])} ${py(y)}${tick(n)}`));
    svg.append(shape("path", {
      d: d.join(""), fill: "none", stroke: colour, "stroke-width": 2, "stroke-linejoin": "round",
      "stroke-dasharray": line.dashed && "6 4",
    }));
    const swatch = el("i");
    swatch.style.background = colour;
    legend.append(el("span", {}, swatch, line.label));
  });
  return el("div", { class: "chart" }, el("h3", {}, title), series.length > 1 && legend, svg);
}
