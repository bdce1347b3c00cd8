// Draws each element with a `data-chart` from the JSON after it. series.js shares the helpers.
"use strict";

const INK = "#1c2733", SOFT = "#5a6673", FAINT = "#9aa4ae", RULE = "#eceeef", ACCENT = "#0f6b80", AMBER = "#c9781a";
const BAND = "rgba(15, 107, 128, 0.16)";
const PALETTE = [ACCENT, AMBER, "#7a5ca8", "#4c9a5f", "#c2506a", "#4f8fd6", "#8a6d3b"];

// Plotly reads tags in its labels, so all of the user's text passes through this. None goes into a hover template.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const shorten = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);
const hasValues = (values) => Boolean(values?.some((value) => value !== null));

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Fills a box with buttons, of which one is pressed. Each item is a label, and perhaps a line under it.
function choices(box, items, pressed, onPick) {
  box.replaceChildren(...items.map(([label, detail], place) => {
    const button = element("button", label);
    if (detail) button.append(element("small", detail));
    button.setAttribute("aria-pressed", place === pressed);
    button.onclick = () => {
      for (const other of box.children) other.setAttribute("aria-pressed", other === button);
      onPick(place);
    };
    return button;
  }));
}

function axis(title, settings = {}) {
  const heading = { text: plain(title), standoff: 8, font: { size: 12 } };
  const look = { gridcolor: RULE, zerolinecolor: "#ccd2d6", ticklabelstandoff: 4 };
  return { title: title ? heading : undefined, automargin: true, fixedrange: true, ...look, ...settings };
}

// Open periods lie side by side, so nights and closed days take no room.
function timeAxis(times, node) {
  const step = Math.ceil(times.length / Math.max(2, Math.floor(node.clientWidth / 130)));
  const tickvals = times.filter((_, place) => place % step === Math.floor(step / 2));
  return axis("", {
    type: "category", categoryorder: "array", categoryarray: times, tickvals, tickangle: 0, showgrid: false,
    range: [-0.5, times.length - 0.5],
  });
}

function line(name, x, y, color, settings = {}) {
  const lone = (place) => (y[place - 1] ?? null) === null && (y[place + 1] ?? null) === null;
  const marker = { color, size: y.map((_, place) => (lone(place) ? 7 : 0)), opacity: 1, line: { width: 0 } };
  return { name: plain(name), meta: name, x, y, mode: "lines+markers", marker, line: { color, width: 2, ...settings } };
}

function band(name, x, low, high) {
  const edge = { x, mode: "lines", line: { width: 0, color: BAND } };
  if (x.length === 1) {
    return [{ ...edge, x: [x[0], x[0]], y: [low[0], high[0]], line: { width: 16, color: BAND }, meta: name, name }];
  }
  return [{ ...edge, y: low, name: "low" }, { ...edge, y: high, name: "high", meta: name, fill: "tonexty", fillcolor: BAND }];
}

// The legend is HTML, which wraps on a phone and shows names as they are.
function legend(traces) {
  const box = element("div", "", "legend");
  const named = traces.filter((trace) => trace.meta);
  for (const trace of named.length > 1 ? named : []) {
    const key = element("i"), entry = element("span", trace.meta);
    key.style.color = trace.line?.color ?? trace.marker.color;
    if (trace.line?.color === BAND) key.style.borderTopWidth = "10px";
    if (trace.line?.dash) key.style.borderTopStyle = "dotted";
    entry.prepend(key);
    box.append(entry);
  }
  return box;
}

function plot(node, traces, layout) {
  const canvas = node.querySelector(".js-plotly-plot") ?? element("div");
  node.replaceChildren(canvas, legend(traces));
  const base = {
    height: 270, margin: { l: 10, r: 10, t: 10, b: 10 }, showlegend: false, hovermode: "x unified", dragmode: false,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT },
    hoverlabel: { bgcolor: "white", bordercolor: RULE, namelength: 40, font: { color: INK } },
  };
  canvas.style.height = `${layout.height ?? base.height}px`;
  const drawn = traces.map(({ meta, ...trace }) => trace);
  Plotly.react(canvas, drawn, { ...base, ...layout, height: undefined }, { displayModeBar: false, responsive: true });
}

const CHARTS = {
  lines(node, data) {
    let colour = 0;
    const traces = data.lines.map(({ name, y }) =>
      line(name, data.x, y, name === data.muted ? FAINT : PALETTE[colour++ % PALETTE.length]));
    const xaxis = typeof data.x[0] === "string"
      ? timeAxis(data.x, node)
      : axis(data.x_title, { tickformat: data.x_format, showgrid: false, zeroline: false });
    if (data.reversed) xaxis.autorange = "reversed";
    const formats = { tickformat: data.y_format, hoverformat: data.y_format ? ".1%" : ",.3~f" };
    plot(node, traces, { xaxis, yaxis: axis(data.y_title, { ...formats, rangemode: "tozero" }) });
  },

  calibration(node, { level, below, up_to }) {
    const ideal = { x: [0, 1], y: [0, 1], mode: "lines", line: { color: FAINT, width: 1, dash: "dot" }, hoverinfo: "skip" };
    const marks = level.map((promised, place) => ({
      x: [promised, promised], y: [below[place], up_to[place]], mode: "lines+markers",
      line: { color: ACCENT, width: 7 }, marker: { size: 7 }, hovertemplate: "%{x:.0%} quantile: %{y:.1%}<extra></extra>",
    }));
    const share = { tickformat: ".0%", range: [-0.03, 1.03], zeroline: false };
    plot(node, [ideal, ...marks], { hovermode: "closest", xaxis: axis("quantile", share), yaxis: axis("sales under it", share) });
  },

  map(node, { labels, values, groups }) {
    const count = (group) => groups.filter((other) => other === group).length;
    const named = [...new Set(groups)].sort((a, b) => count(b) - count(a)).slice(0, PALETTE.length);
    const traces = [...named, null].map((group, rank) => {
      const own = labels.map((_, place) => place).filter((place) => (named.includes(groups[place]) ? groups[place] : null) === group);
      return {
        meta: group ?? "other", x: own.map((place) => values[place][0]), y: own.map((place) => values[place][1]),
        hovertext: own.map((place) => plain(labels[place])), hoverinfo: "text", mode: "markers",
        marker: { color: group === null ? FAINT : PALETTE[rank], size: 10, opacity: 0.8 },
      };
    });
    const bare = { showticklabels: false, zeroline: false };
    plot(node, traces.filter((trace) => trace.x.length), { hovermode: "closest", xaxis: axis("", bare), yaxis: axis("", bare) });
  },

  matrix(node, { labels, values }) {
    const places = labels.map((_, place) => place + 1);
    const hovertext = values.map((row, from) => row.map((value, to) =>
      `${plain(labels[from])}<br>looks at ${plain(labels[to])}<br>${(100 * value).toFixed(1)}%`));
    const cells = {
      type: "heatmap", x: places, y: places, z: values, hovertext, hoverinfo: "text", xgap: 1, ygap: 1, zmin: 0,
      showscale: false, colorscale: [[0, "#f1f6f7"], [1, ACCENT]],
    };
    const ticktext = labels.map((label, place) => `${plain(shorten(label, node.clientWidth / 18))}  ${place + 1}`);
    plot(node, [cells], {
      height: Math.max(270, 18 * labels.length + 40), hovermode: "closest",
      xaxis: axis("", { tickvals: places, tickangle: 0, showgrid: false, ticks: "" }),
      yaxis: axis("", { tickvals: places, ticktext, autorange: "reversed", showgrid: false, ticks: "" }),
    });
  },

  backtests(node, { series }) {
    const picker = element("div", "", "picker"), list = element("div", "", "choices"), chart = element("div");
    picker.append(list);
    node.className = "explorer";
    node.append(picker, chart);
    const show = (place) => {
      const { times, actual, mean, low, high, target } = series[place];
      const traces = [
        ...(low ? band("range", times, low, high) : []), line("forecast", times, mean, ACCENT),
        line("sold", times, actual, INK, { width: 1.5 }),
      ];
      plot(chart, traces, { height: 320, xaxis: timeAxis(times, chart), yaxis: axis(shorten(target, 30), { rangemode: "tozero" }) });
    };
    choices(list, series.map(({ name, detail }) => [name, detail]), 0, show);
    show(0);
  },
};

// One at a time, so that the page can be read and searched while they are drawn.
for (const node of document.querySelectorAll("[data-chart]")) {
  setTimeout(() => CHARTS[node.dataset.chart](node, JSON.parse(node.nextElementSibling.textContent)));
}
