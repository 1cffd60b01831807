"use strict";
// What both pages share. Text from the data reaches the page only as textContent.

const BLUE = "#0072b2", RED = "#d7191c", GREEN = "#009e73", ORANGE = "#e69f00", INK = "#1c2630", GREY = "#5b6875";
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const count = (length) => Array.from({ length }, (_, index) => index);
const pageData = () => JSON.parse(byId("data").textContent);

/** Adds an element to a parent, in the parent's namespace. */
function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  element.textContent = text;
  return parent.appendChild(set(element, attributes));
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** Fills a description list from [name, value] pairs, and leaves out those with no value. */
function listFigures(list, pairs) {
  list.replaceChildren();
  for (const [name, value] of pairs.filter((pair) => pair[1])) {
    const entry = add(list, "div");
    add(entry, "dt", {}, name);
    add(entry, "dd", { "data-name": name }, value);
  }
}

/** Entries are [label, colour, shape]. */
function addKey(parent, entries) {
  for (const [label, background, shape = ""] of entries) {
    const entry = add(parent, "span");
    add(entry, "i", { class: shape, style: `background: ${background}` });
    entry.append(label);
  }
}

/** The last index whose value is not above this one, or 0. */
function lastUpTo(sorted, value) {
  let [low, high] = [0, sorted.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (sorted[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** The data, with each array from `packed` in document.py as a typed array. */
async function unpacked(value) {
  if (value === null || typeof value !== "object") return value;
  if (Array.isArray(value)) return Promise.all(value.map(unpacked));
  if (!("deflated" in value)) {
    const members = Object.entries(value).map(async ([key, held]) => [key, await unpacked(held)]);
    return Object.fromEntries(await Promise.all(members));
  }
  const Kind = window[`${value.dtype[0].toUpperCase()}${value.dtype.slice(1)}Array`];
  const text = atob(value.deflated);
  const deflated = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
  const inflated = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(inflated).arrayBuffer());
  const width = Kind.BYTES_PER_ELEMENT, length = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < width; plane++) {
    for (let item = 0; item < length; item++) bytes[item * width + plane] = planes[plane * length + item];
  }
  return new Kind(bytes.buffer);
}

const digits = (value, places = 3) => String(Number(value.toPrecision(places))).replace("-", "−");
const whole = (value) => value.toLocaleString("en");
const percent = (share) => `${digits(100 * share)}%`;
const ratio = (value) => (value ? value.toExponential(2) : "0");
const PREFIXES = { "-5": "f", "-4": "p", "-3": "n", "-2": "µ", "-1": "m", 0: "", 1: "k", 2: "M", 3: "G" };

/** The power of 1,000 in which to give a value, and its prefix. */
function unitFor(value) {
  const power = value ? clamp(Math.floor(Math.log10(Math.abs(value)) / 3), -5, 3) : 0;
  return [1000 ** power, PREFIXES[power]];
}

function withUnit(value, unit, places = 3) {
  const [scale, prefix] = unitFor(value);
  return `${digits(value / scale, places)} ${prefix}${unit}`;
}

/** A colour between evenly spaced stops of [red, green, blue]. */
function blend(stops, share) {
  const place = clamp(share, 0, 1) * (stops.length - 1);
  const low = Math.min(Math.floor(place), stops.length - 2);
  return stops[low].map((part, index) => Math.round(part + (place - low) * (stops[low + 1][index] - part)));
}

const BLUES = [[244, 248, 252], [140, 190, 224], [8, 76, 140]];

/** Shows `gain[photodiode][led]` over `scale`, shaded by its size, with a remark under any cell. */
function showMatrix(table, gain, { scale = 1, peak, remark = () => "", isUsed = () => true } = {}) {
  table.replaceChildren();
  if (!gain) return;
  peak ||= Math.max(...gain.flat().map(Math.abs)) || 1;
  table.classList.toggle("dense", Math.max(gain.length, gain[0].length) > 8);
  const head = add(table, "tr");
  add(head, "th");
  gain[0].forEach((_, led) => add(head, "th", { class: isUsed(led) ? "" : "unused" }, `LED ${led}`));
  const places = clamp(2 - Math.floor(Math.log10(peak / scale)), 0, 12);
  gain.forEach((values, diode) => {
    const row = add(table, "tr");
    add(row, "th", { title: `Photodiode ${diode}` }, `PD ${diode}`);
    values.forEach((value, led) => {
      const share = Math.abs(value) / peak;
      const text = Number((value / scale).toFixed(places)).toFixed(places).replace("-", "−");
      const style = `background: rgb(${blend(BLUES, share)}); color: ${share > 0.68 ? "white" : INK}`;
      const title = `From LED ${led} to photodiode ${diode}: ${digits(value / scale, 4)}`;
      add(add(row, "td", { style, title }, text), "small", {}, remark(diode, led));
    });
  });
}

const newRange = (start, end, more = {}) => new Bokeh.Range1d({ start, end, ...more });
const newSource = (data) => new Bokeh.ColumnDataSource({ data });

/** Glyph properties that each read the source's column of their own name. */
const columns = (source, ...names) => ({
  source,
  ...Object.fromEntries(names.map((name) => [name, { field: name }])),
});

/** A Bokeh figure as wide as its parent, in the pages' style. Never give it a user's text. */
function newFigure(options) {
  const figure = Bokeh.Plotting.figure({
    sizing_mode: "stretch_width",
    tools: [],
    toolbar_location: null,
    outline_line_color: "#dde2e8",
    min_border_left: 48,
    min_border_right: 10,
    min_border_top: 5,
    min_border_bottom: 5,
    ...options,
  });
  for (const axis of figure.axes) {
    axis.setv({
      axis_line_color: null,
      minor_tick_line_color: null,
      major_tick_line_color: "#b9c2cc",
      major_tick_in: 0,
      major_tick_out: 3,
      major_label_text_color: GREY,
      major_label_text_font: "system-ui, sans-serif",
      axis_label_text_color: GREY,
      axis_label_text_font: "system-ui, sans-serif",
      axis_label_text_font_size: "12px",
      axis_label_text_font_style: "normal",
      axis_label_standoff: 2,
    });
  }
  for (const grid of figure.grids) grid.grid_line_color = "#edf0f3";
  return figure;
}

/** Draws each figure in its holder, and returns the views. The figures may share ranges. */
async function drawFigures(panels) {
  const drawing = new Bokeh.Document({ roots: panels.map(({ figure }) => figure) });
  const holders = panels.map(({ holder }) => holder);
  const views = await Bokeh.embed.add_document_standalone(drawing, document.body, holders);
  return panels.map(({ figure }) => views.get_one(figure));
}

/** Ticks at these places alone, with these labels. */
function fixTicks(axis, ticks, label) {
  axis.ticker = new Bokeh.FixedTicker({ ticks });
  axis.major_label_overrides = new Map(ticks.map((tick, index) => [tick, label(tick, index)]));
}
