// The search box, and the fan chart of the series that is picked.
"use strict";

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("series-data").textContent);
const REASONS = { worst: "among the worst", largest: "among the largest", sample: "from the sample" };
const state = { series: DATA.series[0], target: DATA.first_target };

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const hasEnded = (series) => series.origin === series.times.length;
const describe = (series) =>
  [series.cluster, REASONS[series.reason], hasEnded(series) && "no longer forecast"].filter(Boolean).join(" · ");

function matches() {
  const words = folded(byId("search").value).split(/\s+/);
  return DATA.series.filter((series) => {
    const text = folded(`${series.name} ${describe(series)}`);
    return words.every((word) => text.includes(word));
  });
}

function list() {
  const found = matches(), total = DATA.series.length;
  byId("found").textContent = found.length === total ? `${total} series`
    : found.length ? `${found.length} of ${total} series` : "No series on this page matches.";
  const items = found.map((series) => [series.name, describe(series)]);
  choices(byId("matches"), items, found.indexOf(state.series), (place) => show(found[place]));
}

function show(series) {
  state.series = series;
  const own = series.targets[state.target];
  const total = own.mean.reduce((sum, value) => sum + value, 0);
  const expected = `${total.toLocaleString("en", { maximumFractionDigits: total < 100 ? 1 : 0 })} expected in all`;
  byId("series-name").textContent = series.name;
  byId("series-note").textContent = [describe(series), !hasEnded(series) && expected].filter(Boolean).join(" · ");
  drawFan(series, own);
  byId("series-response").hidden = !own.response;
  drawResponse();
}

function drawFan(series, own) {
  const node = byId("fan"), times = series.times.map((place) => DATA.times[place]), ahead = times.slice(series.origin);
  const steps = (name, x, y, color, dash) => ({ ...line(name, x, y, color, { shape: "hvh", width: 1.5, dash }), yaxis: "y2" });
  const priced = hasValues(own.price);
  const traces = [
    hasValues(own.actual) && line("sold", times, own.actual, INK, { width: 1.5 }),
    ...own.bands.flatMap(([low, high], place) => band(DATA.bands[place], ahead, low, high)),
    hasValues(own.previous) && line("previous forecast", ahead, own.previous, FAINT, { dash: "dot" }),
    hasValues(own.mean) && line("forecast", ahead, own.mean, ACCENT, { width: 2.5 }),
    priced && steps("price", times, own.price, AMBER),
    priced && hasValues(own.markdown) && steps("markdown plan", ahead, own.markdown, PALETTE[2], "dot"),
  ];
  const future = {
    type: "rect", yref: "paper", x0: series.origin - 0.5, x1: times.length - 0.5, y0: 0, y1: 1,
    fillcolor: "#f7f8f6", line: { width: 0 }, layer: "below",
  };
  plot(node, traces.filter(Boolean), {
    height: 340, shapes: [future], hoversubplots: "axis",
    xaxis: { ...timeAxis(times, node), anchor: priced ? "y2" : "y" },
    yaxis: axis(shorten(DATA.targets[state.target], 30), { domain: [priced ? 0.3 : 0, 1], rangemode: "tozero" }),
    ...(priced && { yaxis2: axis("price", { domain: [0, 0.22], nticks: 3, rangemode: "tozero", hoverformat: ",.2f" }) }),
  });
}

function drawResponse() {
  const response = state.series.targets[state.target].response;
  if (!response || !byId("series-response").open) return;
  plot(byId("response"), [line("demand", response.price, response.demand, ACCENT)], {
    height: 220, xaxis: axis("price, held over the horizon", { showgrid: false, hoverformat: ",.2f" }),
    yaxis: axis("demand, with no stock limit", { rangemode: "tozero" }),
  });
}

byId("search").oninput = () => {
  const found = matches();
  if (found.length && !found.includes(state.series)) show(found[0]);
  list();
};
byId("series-response").ontoggle = drawResponse;
for (const link of document.querySelectorAll("[data-series]")) {
  link.onclick = () => {
    byId("search").value = "";
    show(DATA.series.find((series) => series.id === Number(link.dataset.series)));
    list();
    byId("matches").querySelector('[aria-pressed="true"]').scrollIntoView({ block: "nearest" });
  };
}
if (DATA.targets.length > 1) {
  choices(byId("targets"), DATA.targets.map((target) => [target]), state.target, (place) => {
    state.target = place;
    show(state.series);
  });
}
list();
show(state.series);
