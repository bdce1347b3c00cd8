// Charts as SVG. The user's text only ever becomes a text node, so it cannot be read as markup.
"use strict";

const INK = "#1c2733", FAINT = "#8b96a1", ACCENT = "#0f6b80", AMBER = "#c9781a", PURPLE = "#7a5ca8";
const GREEN = "#4c9a5f", ROSE = "#c2506a", BLUE = "#4f8fd6", BAND = "rgba(15, 107, 128, 0.16)";
const PALETTE = [ACCENT, AMBER, PURPLE, GREEN, ROSE, BLUE, "#8a6d3b"];
const LETTER = 6.2, LANE = 14;

const byId = (id) => document.getElementById(id);
const known = Number.isFinite;
const hasValues = (values) => Boolean(values?.some(known));
const sum = (values) => values.reduce((total, value) => (known(value) ? total + value : total), 0);
const upTo = (count) => Array.from({ length: count }, (_, place) => place);
const shorten = (text, length) => ([...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text);
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const decimalsFor = (value) => (Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 10 ? 1 : 2);
const fixed = (value, decimals) =>
  value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals }).replace("-", "−");
const amount = (value) => fixed(value, Number.isInteger(value) ? 0 : decimalsFor(value));
const percent = (value, decimals = 0) => `${fixed(100 * value, decimals)}%`;
const brief = (value, notation = "standard") => value.toLocaleString("en", { notation, maximumSignificantDigits: 6 });

function element(tag, content = "", className = "") {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...[content].flat().filter(Boolean));
  return node;
}

const link = (content, href, className) => Object.assign(element("a", content, className), { href });

function shape(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) if (value !== undefined) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// Fills a box with buttons, of which one is pressed. Each item is a label, and perhaps a line under it.
function choices(box, items, pressed, onPick) {
  box.replaceChildren(...items.map(([label, detail], place) => {
    const button = element("button", [label, detail && element("small", detail)]);
    button.setAttribute("aria-pressed", place === pressed);
    button.onclick = () => {
      for (const other of box.children) other.setAttribute("aria-pressed", other === button);
      onPick(place);
    };
    return button;
  }));
}

const RESIZED = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.clientWidth !== target.drawnAt) requestAnimationFrame(target.redraw);
});

// Draws now, and whenever the node's width changes. `draw` gets an empty SVG and that width.
function canvas(node, height, description, draw) {
  node.classList.add("plot");
  node.redraw = () => {
    const width = (node.drawnAt = node.clientWidth);
    if (!width) return;
    node.replaceChildren();
    draw(shape(node, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description }), width);
  };
  node.redraw();
  RESIZED.observe(node);
}

// From values to pixels, with round ticks.
function scale(values, from, to, { count = 4, exact = false } = {}) {
  const finite = values.filter(known);
  let low = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0), high = finite.reduce((a, b) => Math.max(a, b), low);
  if (high === low) high = low + 1;
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.8);
  if (!exact) [low, high] = [Math.floor(low / step + 1e-9) * step, Math.ceil(high / step - 1e-9) * step];
  const first = Math.ceil(low / step - 1e-9), last = Math.floor(high / step + 1e-9);
  const pixel = (value) => +(from + ((value - low) / (high - low)) * (to - from)).toFixed(1);
  return Object.assign(pixel, { ticks: upTo(last - first + 1).map((place) => +((first + place) * step).toPrecision(12)) });
}

function gridLines(svg, y, left, right, format) {
  for (const tick of y.ticks) {
    shape(svg, "line", { x1: left, x2: right, y1: y(tick), y2: y(tick), class: tick ? "grid" : "grid zero" });
    shape(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, format(tick));
  }
}

// The stretches of consecutive places at which a test holds.
function runs(count, holds) {
  const found = [];
  for (const place of upTo(count).filter(holds)) {
    if (found.at(-1)?.at(-1) === place - 1) found.at(-1).push(place);
    else found.push([place]);
  }
  return found;
}

// Which times get a label: counted from the forecast's first, and at the same hour or weekday where they can be.
function timeTicks(times, origin, width) {
  const phase = (time) => time.match(/\d\d:\d\d$/)?.[0] ?? time.split(" ")[0];
  const anchor = Math.min(origin ?? 0, times.length - 1);
  const same = upTo(times.length).filter((place) => phase(times[place]) === phase(times[anchor]));
  const cycle = same.length > 1 ? same[1] - same[0] : 1;
  const least = Math.ceil((times.length * (times[0].length * LETTER + 6)) / width);
  const step = least > cycle / 2 ? Math.ceil(least / cycle) * cycle : least;
  return upTo(times.length).filter((place) => (place - anchor) % step === 0);
}

function legend(items) {
  return element("div", items.map(({ name, color, dash, low, dot }) => {
    const key = element("i", "", low ? "band" : dot ? "dot" : dash ? "dashed" : "");
    key.style.color = color ?? BAND;
    return element("span", [key, name]);
  }), "legend");
}

function drawLine(svg, { y: values, color, width = 2, dash, steps }, x, y, half) {
  const point = (place) =>
    steps ? `${x(place) - half},${y(values[place])} ${x(place) + half},${y(values[place])}` : `${x(place)},${y(values[place])}`;
  for (const run of runs(values.length, (place) => known(values[place]))) {
    if (run.length === 1 && !steps) shape(svg, "circle", { cx: x(run[0]), cy: y(values[run[0]]), r: width + 1, fill: color });
    else {
      const look = { stroke: color, "stroke-width": width, "stroke-dasharray": dash ? "4 3" : undefined };
      shape(svg, "polyline", { points: run.map(point).join(" "), class: "line", ...look });
    }
  }
}

function drawBand(svg, { low, high }, x, y) {
  for (const run of runs(low.length, (place) => known(low[place]))) {
    const edge = (values) => (run.length > 1 ? run.map((place) => `${x(place)},${y(values[place])}`)
      : [-5, 5].map((aside) => `${x(run[0]) + aside},${y(values[run[0]])}`));
    shape(svg, "polygon", { points: [...edge(low), ...edge(high).reverse()].join(" "), fill: BAND });
  }
}

// Lines over `x`, which holds numbers, or the names of periods. Those lie side by side, so closed ones take no room.
//   lines, below: {name, y, color, width, dash, steps}, in the main panel and in a small one under it.
//     The axis makes no room for the values that a line marks as `freaks`.
//   bands: {name, low, high};  lanes: {name, color, share, text, ring}, strips that mark periods
//   origin: where the forecast begins;  captions: words above periods;  picked, onPick: a period of the forecast
function lineChart(node, spec) {
  const { x: at, lines, bands = [], below = [], lanes = [], origin, captions, picked, onPick, yTitle = "", xTitle } = spec;
  const timed = typeof at[0] === "string", top = captions?.some(Boolean) ? 34 : 22, floor = top + (spec.height ?? 210);
  const lanesEnd = floor + (lanes.length ? 8 + LANE * lanes.length : 0), bottom = lanesEnd + (below.length ? 72 : 0);
  const notation = lines.some((line) => line.y.some((value) => value > 5e4)) ? "compact" : "standard";
  const xText = (value) => (spec.xPercent ? `${brief(100 * value)}%` : brief(value));
  const yText = (value) => (spec.yPercent ? `${brief(100 * value)}%` : brief(value, notation));

  canvas(node, bottom + (xTitle ? 40 : 24), `A chart of ${lines.map(({ name }) => name).join(", ")}`, (svg, width) => {
    const ordinary = lines.flatMap((each) => each.y.filter((_, place) => !each.freaks?.[place]));
    const unbounded = scale([0, ...ordinary, ...bands.flatMap((each) => each.high)], floor, top);
    const y = Object.assign((value) => Math.max(unbounded(value), top), { ticks: unbounded.ticks });
    const left = Math.max(lanes.length ? 60 : 36, ...y.ticks.map((tick) => yText(tick).length * LETTER + 10));
    const right = width - (timed ? 2 : 14), half = timed ? (right - left) / at.length / 2 : 0;
    const along = timed || scale(at, ...(spec.reversed ? [right, left] : [left, right]), { count: width / 90, exact: true });
    const x = (place) => (timed ? +(left + (2 * place + 1) * half).toFixed(1) : along(at[place]));
    const strip = (run, from, height, look) =>
      shape(svg, "rect", { x: x(run[0]) - half, width: 2 * half * run.length, y: from, height, ...look });

    if (origin < at.length) strip(upTo(at.length).slice(origin), top, bottom - top, { class: "future" });
    if (known(picked)) strip([picked], top, bottom - top, { class: "chosen" });
    gridLines(svg, y, left, right, yText);
    const title = shorten(yTitle, 30);
    shape(svg, "text", { x: 0, y: 10, class: "title" }, title);
    const wholeX = !timed && at.every(Number.isInteger);
    const ticks = timed ? timeTicks(at, origin, right - left).map((place) => [x(place), at[place]])
      : along.ticks.filter((tick) => !wholeX || Number.isInteger(tick)).map((tick) => [along(tick), xText(tick)]);
    for (const [pixel, text] of ticks) {
      const room = (text.length * LETTER) / 2, centre = Math.min(Math.max(pixel, room), width - room);
      if (Math.abs(centre - pixel) > 12 && ticks.length > 2) continue;
      shape(svg, "line", { x1: pixel, x2: pixel, y1: bottom, y2: bottom + 4, class: "grid zero" });
      shape(svg, "text", { x: centre, y: bottom + 17, "text-anchor": "middle" }, text);
    }
    if (xTitle) shape(svg, "text", { x: (left + right) / 2, y: bottom + 36, "text-anchor": "middle", class: "title" }, xTitle);

    const taken = [[], [[0, title.length * LETTER]]], places = upTo(captions ? at.length : 0);
    for (const place of [...places.slice(origin), ...places.slice(0, origin).reverse()]) {
      if (!captions[place] || captions[place] === captions[place - 1]) continue;
      const text = shorten(captions[place], 22), room = text.length * LETTER, start = Math.min(x(place) - room / 2, width - room);
      const row = taken.findIndex((others) => others.every(([from, to]) => start > to + 4 || start + room < from - 4));
      if (row < 0 || start < left) continue;
      taken[row].push([start, start + room]);
      shape(svg, "line", { x1: x(place), x2: x(place), y1: top - 6, y2: floor, class: "caption" });
      shape(svg, "text", { x: start + room / 2, y: 24 - 13 * row, "text-anchor": "middle", class: "caption" }, text);
    }
    for (const band of bands) drawBand(svg, band, x, y);
    for (const line of lines) drawLine(svg, line, x, y, half);
    for (const { y: values } of lines.filter(({ freaks }) => freaks)) {
      for (const run of runs(at.length, (place) => unbounded(values[place]) < top)) {
        const highest = Math.max(...run.map((place) => values[place]));
        shape(svg, "text", { x: x(run.at(-1)) + 7, y: top + 12 }, `↑ ${amount(highest)}`);
      }
    }
    lanes.forEach(({ name, color, share, ring }, lane) => {
      const from = floor + 10 + LANE * lane, strength = share.map((each) => (each > 0 ? Math.ceil(20 * each) / 20 : 0));
      shape(svg, "text", { x: left - 6, y: from + 8, "text-anchor": "end", class: "lane" }, name);
      strip(at.map((_, place) => place), from, 9, { class: "track" });
      for (const level of new Set(strength.filter(Boolean))) {
        const look = { fill: color, opacity: 0.15 + 0.85 * level };
        for (const run of runs(at.length, (place) => strength[place] === level)) strip(run, from, 9, look);
      }
      for (const place of upTo(ring ? at.length : 0).filter((each) => share[each] && known(ring[each]))) {
        shape(svg, "circle", { cx: x(place), cy: y(ring[place]), r: Math.min(Math.max(half, 1.5), 3.5), stroke: color, class: "ring" });
      }
    });
    if (below.length) {
      const small = scale([0, ...below.flatMap((each) => each.y)], bottom, lanesEnd + 18, { count: 1.5 });
      gridLines(svg, small, left, right, brief);
      for (const line of below) drawLine(svg, line, x, small, half);
    }

    const named = [...lines, ...bands, ...below];
    if (named.length > 1) node.append(legend(named));
    const cursor = shape(svg, "line", { y1: top, y2: bottom, class: "cursor", visibility: "hidden" });
    const tip = node.appendChild(Object.assign(element("div", "", "tip"), { hidden: true }));
    const nearest = ({ clientX }) => {
      const pixel = clientX - svg.getBoundingClientRect().left;
      return upTo(at.length).reduce((best, place) => (Math.abs(x(place) - pixel) < Math.abs(x(best) - pixel) ? place : best));
    };
    svg.onpointermove = svg.onpointerdown = (event) => {
      const place = nearest(event), value = spec.yPercent ? (each) => percent(each, 1) : amount;
      const told = [
        ...lines.map((line) => [line, known(line.y[place]) && value(line.y[place])]),
        ...bands.map((band) => [band, known(band.low[place]) && `${value(band.low[place])} to ${value(band.high[place])}`]),
        ...below.map((line) => [line, known(line.y[place]) && fixed(line.y[place], 2)]),
        ...[...lanes, ...(spec.extras ?? [])].map((lane) => [lane, lane.text(place)]),
      ].filter(([, text]) => text);
      tip.replaceChildren(element("strong", timed ? at[place] : xText(at[place])), ...told.map(([{ name, color }, text]) => {
        const label = element("span", name);
        label.style.borderColor = color ?? "transparent";
        return element("p", [label, element("b", text)]);
      }));
      tip.hidden = false;
      const beside = x(place) > width / 2 ? x(place) - tip.offsetWidth - 12 : x(place) + 12;
      tip.style.left = `${Math.max(0, Math.min(beside, width - tip.offsetWidth))}px`;
      for (const [name, given] of [["x1", x(place)], ["x2", x(place)], ["visibility", "visible"]]) cursor.setAttribute(name, given);
      svg.style.cursor = onPick && place >= origin ? "pointer" : "";
    };
    svg.onpointerleave = ({ pointerType }) => {
      if (pointerType === "touch") return;
      tip.hidden = true;
      cursor.setAttribute("visibility", "hidden");
    };
    svg.onclick = (event) => nearest(event) >= origin && onPick?.(nearest(event));
  });
}

// A touch has no leaving, so its tip stays until the next one elsewhere.
addEventListener("pointerdown", () => {
  for (const tip of document.querySelectorAll(".tip")) tip.hidden = true;
  for (const cursor of document.querySelectorAll(".cursor")) cursor.setAttribute("visibility", "hidden");
}, true);
