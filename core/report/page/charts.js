// Draws each element with a `data-chart` from the JSON after it.
"use strict";

const explain = (node, text) => shape(node, "title", {}, text);

const CHARTS = {
  lines(node, data) {
    let colour = 0;
    const lines = data.lines.map((line) => ({ ...line, color: line.name === data.muted ? FAINT : PALETTE[colour++ % PALETTE.length] }));
    const [xPercent, yPercent] = [data.x_format, data.y_format].map((format) => format?.endsWith("%"));
    lineChart(node, { x: data.x, lines, xTitle: data.x_title, yTitle: data.y_title, xPercent, yPercent, reversed: data.reversed });
  },

  calibration(node, { level, below, up_to }) {
    canvas(node, 272, "The share of sales under each quantile", (svg, width) => {
      const x = scale([0, 1], 42, width - 16), y = scale([0, 1], 232, 22);
      gridLines(svg, y, x(0), x(1), (tick) => percent(tick));
      for (const tick of x.ticks) shape(svg, "text", { x: x(tick), y: 249, "text-anchor": "middle" }, percent(tick));
      shape(svg, "text", { x: 0, y: 10, class: "title" }, "sales under it");
      shape(svg, "text", { x: x(0.5), y: 268, "text-anchor": "middle", class: "title" }, "quantile");
      shape(svg, "line", { x1: x(0), y1: y(0), x2: x(1), y2: y(1), stroke: FAINT, "stroke-dasharray": "2 3" });
      level.forEach((promised, place) => {
        const ends = { x1: x(promised), x2: x(promised), y1: y(below[place]), y2: y(up_to[place]) };
        const shares = [...new Set([below[place], up_to[place]])].map((share) => percent(share, 1)).join(" to ");
        explain(shape(svg, "line", { ...ends, stroke: ACCENT, "stroke-width": 8, class: "line" }), `${percent(promised)} quantile: ${shares}`);
      });
    });
  },

  map(node, { labels, values, groups }) {
    const count = (group) => groups.filter((other) => other === group).length;
    const named = [...new Set(groups)].sort((a, b) => count(b) - count(a)).slice(0, PALETTE.length);
    const keys = named.map((name, rank) => ({ name, color: PALETTE[rank], dot: true }));
    if (groups.some((group) => !named.includes(group))) keys.push({ name: "other", color: FAINT, dot: true });
    canvas(node, 260, "A map of the products", (svg, width) => {
      const x = scale(values.map(([across]) => across), 10, width - 10, { exact: true });
      const y = scale(values.map(([, up]) => up), 250, 10, { exact: true });
      const told = element("p", "Point at a product to see its name.", "note");
      values.forEach(([across, up], place) => {
        const fill = PALETTE[named.indexOf(groups[place])] ?? FAINT;
        const point = shape(svg, "circle", { cx: x(across), cy: y(up), r: 5.5, fill, opacity: 0.8 });
        point.onpointerenter = () => (told.textContent = labels[place]);
      });
      node.append(keys.length > 1 ? legend(keys) : "", told);
    });
  },

  matrix(node, { labels, values }) {
    const row = Math.max(18, 230 / labels.length), most = Math.max(...values.flat()) || 1;
    canvas(node, row * labels.length + 20, "How much each series looks at each other", (svg, width) => {
      const left = Math.round(width * 0.45), cell = (width - left) / labels.length;
      const told = element("p", "Point at a square to see its share.", "note");
      labels.forEach((label, from) => {
        const name = `${shorten(label, Math.floor(left / LETTER) - 4)}  ${from + 1}`;
        shape(svg, "text", { x: left - 6, y: row * (from + 0.5) + 4, "text-anchor": "end" }, name);
        if (cell >= 16 || from % 2 === 0) {
          shape(svg, "text", { x: left + cell * (from + 0.5), y: row * labels.length + 14, "text-anchor": "middle" }, from + 1);
        }
        values[from].forEach((value, to) => {
          const box = { x: left + cell * to, y: row * from, width: cell - 1, height: row - 1 };
          const square = shape(svg, "rect", { ...box, fill: ACCENT, opacity: 0.05 + (0.95 * value) / most });
          square.onpointerenter = () => (told.textContent = `${label} looks at ${labels[to]}: ${percent(value, 1)}`);
        });
      });
      node.append(told);
    });
  },

  backtests(node, { series }) {
    const list = element("div", "", "choices"), chart = element("div"), onward = element("p", "", "note");
    node.className = "picker";
    node.append(list, element("div", [chart, onward]));
    const show = (place) => {
      const { times, actual, mean, low, high, target, address } = series[place];
      const lines = [{ name: "forecast", y: mean, color: ACCENT }, { name: "sold", y: actual, color: INK, width: 1.5 }];
      lineChart(chart, { x: times, lines, bands: low ? [{ name: "range", low, high }] : [], yTitle: target, height: 250 });
      onward.replaceChildren(address ? link("Open this series", `${address}?${new URLSearchParams({ target })}`) : "");
    };
    choices(list, series.map(({ name, detail }) => [name, detail]), 0, show);
    show(0);
  },
};

// One at a time, so that the page can be read and searched while they are drawn.
for (const node of document.querySelectorAll("[data-chart]")) {
  setTimeout(() => CHARTS[node.dataset.chart](node, JSON.parse(node.nextElementSibling.textContent)));
}
