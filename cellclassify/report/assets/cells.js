// The table of cells, and each cell's fits. The data are inserted as text nodes, so they cannot inject HTML.
"use strict";
const { columns, colours, plots, states } = JSON.parse(document.getElementById("cell-data").textContent);
const [table, search, range, previous, next] = ["cell-table", "search", "range", "previous", "next"].map(
  (id) => document.getElementById(id),
);
const PAGE = 25;
const MISSING = 255;
const STYLES = {
  measured: { "stroke-width": 2.6 },
  "fitted GLE": { stroke: "#1f2933", "stroke-width": 1.1 },
};
const shown = columns.filter((column) => column.inTable);
const order = colours.map((_, cell) => cell);
let start = 0;

function element(tag, attributes = {}, ...children) {
  const isDrawn = ["svg", "path", "text"].includes(tag);
  const node = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function number(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  const isPlain = size === 0 || (size >= 1e-3 && size < 1e6);
  const text = isPlain ? value.toLocaleString("en", { maximumSignificantDigits: 3 }) : (+value.toPrecision(3)).toExponential();
  return text.replace("+", "").replaceAll("-", "−");
}

function format(column, cell) {
  const value = column.values[cell];
  if (column.name === "confidence" && value !== null) return `${Math.floor(100 * value)}%`;
  return column.kind === "number" ? number(value) : String(value);
}

function sortBy(column, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = column.kind === "text" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  order.sort((i, j) => {
    const [a, b] = [column.values[i], column.values[j]];
    return a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b);
  });
  showPage(0);
}

function showPage(first) {
  const wanted = search.value.trim().toLowerCase();
  const texts = shown.filter((column) => column.kind === "text");
  const cells = order.filter((cell) => texts.some((column) => column.values[cell].toLowerCase().includes(wanted)));
  start = first;
  const page = cells.slice(start, start + PAGE);
  table.tBodies[0].replaceChildren(...page.map(row));
  range.textContent = page.length ? `${start + 1} to ${start + page.length} of ${cells.length}` : "No match";
  previous.disabled = start === 0;
  next.disabled = start + PAGE >= cells.length;
}

function row(cell) {
  const fields = shown.map((column) => {
    const dot = column.name === "label" ? element("span", { class: "dot", style: `background:${colours[cell]}` }) : "";
    return element("td", { class: column.kind, title: format(column, cell) }, dot, format(column, cell));
  });
  const node = element("tr", { class: "cell" }, ...fields);
  if (plots.length || states) {
    node.tabIndex = 0;
    node.setAttribute("aria-expanded", false);
    node.onclick = () => {
      const wasOpen = node.getAttribute("aria-expanded") === "true";
      node.setAttribute("aria-expanded", !wasOpen);
      if (wasOpen) node.nextSibling.remove();
      else node.after(fits(cell));
    };
    node.onkeydown = (event) => event.key === "Enter" && node.click();
  }
  return node;
}

function fits(cell) {
  const drawings = plots.map((plot) => draw(plot, cell)).filter(Boolean);
  const values = columns
    .filter((column) => (column.low || !column.inTable) && ![null, ""].includes(column.values[cell]))
    .map((column) => {
      const interval = column.low ? ` (${number(column.low[cell])} to ${number(column.high[cell])})` : "";
      return element(
        "span",
        { title: column.meaning },
        `${column.heading}: `,
        element("b", {}, format(column, cell)),
        element("small", {}, interval),
      );
    });
  const isFitted = plots.some((plot) => unpack(plot, cell)[1]?.length);
  const advice = !drawings.length
    ? "This track has no curves: it is too short, still or excluded."
    : (isFitted ? "The fitted GLE is drawn as it would be measured at this frame rate and with this noise. " : "") +
      "Brackets hold 95% intervals.";
  const parts = [drawStates(cell), element("div", { class: "plots" }, ...drawings), element("div", { class: "values" }, ...values)];
  return element("tr", { class: "fits" }, element("td", { colspan: shown.length }, ...parts, element("small", {}, advice)));
}

// Each series of one cell as [x, y] points, in logarithms where the plot has such axes.
function unpack(plot, cell) {
  plot.bytes ??= atob(plot.levels);
  const [low, high] = plot.ranges[cell];
  return plot.series.map((_, series) => {
    const first = (cell * plot.series.length + series) * plot.t.length;
    return plot.t.flatMap((t, lag) => {
      const level = plot.bytes.charCodeAt(first + lag);
      return level === MISSING ? [] : [[plot.log ? Math.log10(t) : t, low + ((high - low) * level) / (MISSING - 1)]];
    });
  });
}

// Round values between low and high, each with its place on the axis.
function ticks(low, high, log) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((n) => n * decade).find((size) => size >= (high - low) / 5) ?? 10 * decade;
  const found = [];
  if (log) {
    for (let power = Math.floor(low); power <= high; power += Math.ceil(step)) {
      for (const digit of high - low < 2 ? [1, 2, 5] : [1]) found.push([power + Math.log10(digit), digit * 10 ** power]);
    }
  } else {
    for (let n = Math.ceil(low / step); n * step <= high; n++) found.push([n * step, n * step + 0]);
  }
  return found.filter(([place]) => low <= place && place <= high);
}

function draw(plot, cell) {
  const series = unpack(plot, cell);
  if (series[0].length < 2) return null;
  const [left, right, top, bottom] = [62, 355, 42, 200];
  const [first, last] = [plot.log ? series[0][0][0] : 0, series[0].at(-1)[0]];
  const [low, highest] = plot.ranges[cell];
  const high = highest > low ? highest : low + (Math.abs(low) || 1);
  const x = (value) => left + ((right - left) * (value - first)) / (last - first);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const text = (words, across, down, anchor, more) => element("text", { x: across, y: down, "text-anchor": anchor, ...more }, words);
  const grid = (d) => element("path", { d, stroke: "#e1e5ea" });
  const svg = element("svg", { viewBox: "0 0 370 240", role: "img", "aria-label": plot.title });
  svg.append(text(plot.title, 0, 12, "start", { class: "title" }), text("time lag (s)", (left + right) / 2, 236, "middle"));
  for (const [at, value] of ticks(first, last, plot.log)) svg.append(grid(`M${x(at)} ${top}V${bottom}`), text(number(value), x(at), bottom + 16, "middle"));
  for (const [at, value] of ticks(low, high, plot.log)) svg.append(grid(`M${left} ${y(at)}H${right}`), text(number(value), left - 6, y(at) + 4, "end"));
  series.forEach((points, index) => {
    if (!points.length) return;
    const name = plot.series[index];
    const style = { stroke: colours[cell], ...STYLES[name] };
    const key = left + 92 * index;
    const line = points.map(([t, value]) => `${x(t)} ${y(value)}`).join("L");
    svg.append(element("path", { d: `M${line}`, class: "curve", ...style }), element("path", { d: `M${key} 27h16`, ...style }), text(name, key + 21, 31, "start"));
  });
  return svg;
}

// The cell's states along time, as a coloured bar.
function drawStates(cell) {
  const segments = states?.segments[cell] ?? [];
  if (!segments.length) return "";
  const [left, right, first, last] = [20, 1110, segments[0][1], segments.at(-1)[2]];
  const x = (t) => left + ((right - left) * (t - first)) / (last - first);
  const bar = (from, to, down, height, state) =>
    element("path", { d: `M${from} ${down}H${to}v${height}H${from}z`, style: `fill:${states.colours[state]}` });
  const svg = element("svg", { viewBox: "0 0 1134 84", class: "states", role: "img", "aria-label": "States along time" });
  svg.append(element("text", { y: 12, class: "title" }, "State along time (s)"));
  states.names.forEach((name, state) => {
    const key = 170 + 100 * state;
    svg.append(bar(key, key + 11, 2, 11, state), element("text", { x: key + 16, y: 12 }, name));
  });
  for (const [state, start, end] of segments) svg.append(bar(x(start), x(end), 24, 28, state));
  for (const [at, value] of ticks(first, last, false)) svg.append(element("text", { x: x(at), y: 68, "text-anchor": "middle" }, number(value)));
  return svg;
}

const headings = shown.map((column) => {
  const heading = element("th", { class: column.kind, title: column.meaning }, element("button", {}, column.heading));
  heading.onclick = () => sortBy(column, heading);
  return heading;
});
table.tHead.append(element("tr", {}, ...headings));
search.oninput = () => showPage(0);
previous.onclick = () => showPage(start - PAGE);
next.onclick = () => showPage(start + PAGE);
showPage(0);
