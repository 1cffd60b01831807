"use strict";
// Draws the panels of scope_panels.py, and keeps them up to date.

const { Uint8NDArray } = Bokeh.require("core/util/ndarray");
const LANE_COLOURS = [BLUE, "#d55e00", GREEN, ORANGE, "#cc79a7", "#56b4e9", INK, "#999999"];
const laneColour = (lane) => LANE_COLOURS[lane % LANE_COLOURS.length];
const DENSITY_STOPS = [[214, 232, 246], [70, 150, 205], [4, 40, 90]];
const DENSITY = ["white", ...count(255).map((shade) => `rgb(${blend(DENSITY_STOPS, shade / 254)})`)];

/** Moves a range only if the values leave it or fill little of it, so that a picture stands still. */
function follow(range, values, least = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values.filter(Number.isFinite)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return;
  const span = Math.max(high - low, least) || Math.abs(high) || 1, middle = (low + high) / 2;
  if (low < range.start || high > range.end || range.end - range.start > 2 * span) {
    range.setv({ start: middle - 0.6 * span, end: middle + 0.6 * span });
  }
}

class Panel {
  constructor(parent, { image, names = [] }) {
    const cell = add(parent, "div"), heading = add(cell, "div", { class: "panel-title" });
    this.title = add(heading, "h3");
    addKey(add(heading, "div", { class: "key" }), names.map((name, lane) => [name, laneColour(lane), "line"]));
    this.holder = add(cell, "div");
    const figure = (this.figure = newFigure({ height: 230, x_range: newRange(0, 1), y_range: newRange(0, 1) }));
    const source = (...names) => newSource(Object.fromEntries(names.map((name) => [name, []])));
    [this.across, this.upright, this.marks] = [source("y"), source("x"), source("x", "y")];
    const drawn = image ? ["image", "x", "y", "dw", "dh"] : ["xs", "ys", "line_color"];
    this.drawn = source(...drawn);
    if (image) {
      const color_mapper = new Bokeh.LinearColorMapper({ palette: DENSITY, low: 0, high: 256 });
      figure.image({ ...columns(this.drawn, ...drawn), color_mapper });
      figure.grid.visible = false;
    } else {
      figure.multi_line(columns(this.drawn, ...drawn));
    }
    const dashed = { line_color: RED, line_dash: "dashed", line_alpha: 0.7 };
    figure.hspan({ field: "y" }, { source: this.across, ...dashed });
    figure.vspan({ field: "x" }, { source: this.upright, ...dashed });
    figure.scatter({ ...columns(this.marks, "x", "y"), marker: "cross", size: 7, line_color: RED });
  }

  show({ title = "", image, shape, extent, x, lines, across = [], upright = [], marks = [[], []] }, x_label) {
    const { figure } = this;
    this.title.textContent = title;
    let [scale, prefix] = [1, ""];
    if (image) {
      const [left, right, bottom, top] = extent, shades = new Uint8NDArray(image, shape);
      this.drawn.data = { image: [shades], x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
      figure.x_range.setv({ start: left, end: right });
      figure.y_range.setv({ start: bottom, end: top });
    } else {
      if (x_label.includes("{}")) [scale, prefix] = unitFor(x.at(-1));
      const xs = x.map((value) => value / scale);
      this.drawn.data = { xs: lines.map(() => xs), ys: lines, line_color: lines.map((_, lane) => laneColour(lane)) };
      figure.x_range.setv({ start: xs[0], end: xs.at(-1) });
      follow(figure.y_range, lines.flatMap((line) => [...line]));
    }
    figure.xaxis.axis_label = x_label.replace("{}", prefix);
    const guides = JSON.stringify([across, upright, marks]);
    if (guides === this.guides) return;
    this.guides = guides;
    [this.across.data, this.upright.data, this.marks.data] = [{ y: across }, { x: upright }, { x: marks[0], y: marks[1] }];
  }
}

class ScopeCard {
  constructor() {
    this.card = add(byId("scopes"), "section", { class: "card" });
    const heading = add(this.card, "h2");
    [this.name, this.caption] = [add(heading, "span"), add(heading, "small")];
    [this.grid, this.panels, this.views] = [add(this.card, "div", { class: "panels" }), [], []];
  }

  async show({ name, caption, x_label, panels }) {
    [this.name.textContent, this.caption.textContent] = [name, caption];
    const layout = JSON.stringify(panels.map(({ image, names }) => [Boolean(image), names]));
    const isNew = layout !== this.layout;
    if (isNew) {
      for (const view of this.views) view.remove();
      this.grid.replaceChildren();
      [this.layout, this.panels] = [layout, panels.map((panel) => new Panel(this.grid, panel))];
      this.card.classList.toggle("wide", panels.length > 2);
    }
    panels.forEach((panel, place) => this.panels[place].show(panel, x_label));
    if (isNew) this.views = panels.length ? await drawFigures(this.panels) : [];
  }
}
