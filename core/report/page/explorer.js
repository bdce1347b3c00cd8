// From the whole business down to a series. The address says what is shown, as in #/store=630/product=267?period=…
"use strict";

const FIRST_ROWS = 8, MORE_ROWS = 50, FEW_SERIES = 20, NEARLY_ALL = 0.995, FEWEST_PERIODS = 36;
const PHONE = matchMedia("(max-width: 600px)");
const LANES = [
  [MARK.promotion, "promotion", GREEN], [MARK.priceCut, "price cut", AMBER], [MARK.event, "event", PURPLE],
  [MARK.soldOut, "sold out", ROSE], [MARK.oneOff, "one-off", BLUE], [MARK.unknown, "unknown", FAINT],
];
const COMPARISONS = [["last_year", "last year"], ["previous", "last forecast"]];
const state = { path: [], target: OUTLINE.first_target, period: undefined, visit: 0, level: undefined };

function address({ path = state.path, target = state.target, period }) {
  const options = new URLSearchParams();
  if (target !== OUTLINE.first_target) options.set("target", OUTLINE.targets[target]);
  if (period !== undefined) options.set("period", OUTLINE.times[HISTORY + period]);
  const steps = path.map((step) => step.map(encodeURIComponent).join("="));
  return `#/${steps.join("/")}${String(options) && `?${options}`}`;
}

function readAddress() {
  const [steps, query] = location.hash.slice(2).split("?"), options = new URLSearchParams(query);
  const decoded = (text) => new URLSearchParams(`text=${text.replaceAll("+", "%2B")}`).get("text");
  const target = OUTLINE.targets.indexOf(options.get("target")), period = OUTLINE.times.indexOf(options.get("period"), HISTORY);
  state.path = steps.split("/").filter(Boolean).map((step) => [...step.split("="), ""].slice(0, 2).map(decoded));
  state.target = target < 0 ? OUTLINE.first_target : target;
  state.period = period < 0 ? undefined : period - HISTORY;
}

const deeper = (steps) => [...state.path, ...steps.filter(([name]) => !state.path.some(([other]) => other === name))];

function trouble(error) {
  if (error instanceof MissingPiece) {
    return `This part of the report is in the folder ${OUTLINE.folder}, which is not beside the page. ` +
      "Open the report where it was written, or ask for that folder and put it next to this file.";
  }
  if (!window.DecompressionStream) return "This browser is too old to show the forecasts. Any from mid-2023 on will do.";
  console.error(error);
  return "This part of the report is damaged, and cannot be shown.";
}

async function show() {
  const visit = ++state.visit, { path, target } = state, card = byId("explorer");
  card.setAttribute("aria-busy", true);
  let list, members, numbers, problem = "";
  try {
    if (path.length || OUTLINE.only_series) members = membersOf((list = await index()), path);
    if (!members) numbers = await wholeBusiness(target);
    else if (members.length > 1) numbers = await groupNumbers(list, members, target);
    else if (members.length) numbers = await seriesNumbers(list, members[0], target);
    else problem = "No series in this report has this address. It may be from another report.";
  } catch (error) {
    problem = trouble(error);
  }
  if (visit !== state.visit) return;
  heading(list, members);
  byId("problem").textContent = problem;
  byId("picked").hidden = !numbers;
  byId("breakdown").hidden = members?.length < 2;
  if (numbers) draw(numbers, members?.length === 1 ? { list, series: members[0] } : undefined);
  if (!byId("breakdown").hidden) {
    await index().then(
      (all) => visit === state.visit && breakdown(all, members ?? all.all),
      (error) => byId("breakdown").replaceChildren(problem ? "" : element("p", trouble(error), "problem")),
    );
  }
  if (visit === state.visit) card.setAttribute("aria-busy", false);
}

function heading(list, members) {
  const { path } = state, found = members?.length, isSeries = found === 1;
  const places = path.map(([name]) => list?.columns.findIndex((column) => column.name === name));
  const names = path.map(([name, value], step) => (found ? nameOf(list, [places[step]], members) : labelled({ label: name }, value)));
  const crumbs = ["Whole business", ...names].map((name, depth) =>
    (depth < path.length ? link(name, address({ path: path.slice(0, depth) })) : element("span", name)));
  byId("crumbs").replaceChildren(...(path.length ? crumbs : []));
  byId("picked-name").textContent = !path.length && (!isSeries || list.columns[0].values[0] === "all") ? "Whole business"
    : found ? nameOf(list, isSeries ? upTo(list.keys) : places, members) : names.join(" · ");

  const live = members ? members.filter((series) => !list.status[series]).length : OUTLINE.live;
  const scope = isSeries ? !live && `No forecast: ${list.statuses[list.status[members[0]]]}`
    : (found || !path.length) && `${amount(live)} series forecast${found > live ? `, and ${amount(found - live)} not` : ""}`;
  const shared = upTo(found && path.length ? list.columns.length : 0).filter((place) => {
    const { codes, values } = list.columns[place], isOwn = !isSeries && places.includes(place);
    return place !== list.text && !isOwn && values.length > 1 && members.every((series) => codes[series] === codes[members[0]]);
  });
  const chips = shared.flatMap((place) => {
    const steps = stepsTo(list, [place], members[0]), name = labelled(list.columns[place], steps[0][1]);
    if (membersOf(list, steps).length > found) return [link(name, address({ path: steps }), "chip")];
    return place < list.keys && isSeries ? [] : [element("span", name, "chip")];
  });
  byId("picked-note").replaceChildren(...(scope ? [element("span", scope)] : []), ...chips);
  if (OUTLINE.targets.length > 1) {
    choices(byId("targets"), OUTLINE.targets.map((name) => [shorten(name, 30)]), state.target, (target) => {
      history.replaceState(null, "", address({ target, period: state.period }));
      state.target = target;
      show();
    });
  }
}

function change(now, then) {
  if (!known(now) || !known(then)) return "";
  if (then <= 0) return now > 0 ? "from 0" : "0.0%";
  const move = now / then - 1;
  return Math.abs(move) < 0.0005 ? "0.0%" : `${move > 0 ? "+" : ""}${percent(move, Math.abs(move) < 1 ? 1 : 0)}`;
}

function figures(sums, isSeries) {
  const total = sum(sums.forecast), ahead = (name) => sums[name]?.slice(-HORIZON);
  const absent = {
    last_year: OUTLINE.no_last_year,
    previous: OUTLINE.has_previous ? "It covered none of these periods." : "This is the first forecast.",
  };
  const figure = (label, value, note) => element("div", [element("dt", label), element("dd", value), element("dd", note, "note")]);
  const compared = COMPARISONS.map(([name, label]) => {
    const title = `Against ${name === "previous" ? "the " : ""}${label}`;
    if (!hasValues(ahead(name))) return figure(title, "–", absent[name]);
    const now = sum(ahead(`${name}_now`)), then = sum(ahead(name));
    const basis = now < NEARLY_ALL * total
      ? `, in the ${isSeries ? "periods" : "series and periods"} that both have: ${percent(now / total)} of this forecast` : "";
    return figure(title, change(now, then), `${amount(now)} against ${amount(then)}${basis}.`);
  });
  const own = figure(`Forecast for ${OUTLINE.horizon}`, fixed(total, decimalsFor(total)), shorten(OUTLINE.targets[state.target], 60));
  return hasValues(sums.forecast) ? [own, ...compared] : [];
}

// The periods to draw. A series has none in which it was closed, or before it began, or after it ended.
// A phone shows less of the past.
function periodsOf(own, sums) {
  const has = (place) => sums.series[place] > 0 || (own && known(own.price?.[place]) && place < HISTORY);
  const used = upTo(WIDTH).filter(has).slice(PHONE.matches ? -Math.max(3 * OUTLINE.periods, FEWEST_PERIODS) : 0);
  return upTo(WIDTH).filter((place) => place >= used[0] && place <= used.at(-1) && (has(place) || !(own?.marks[place] & MARK.closed)));
}

function draw(numbers, { list, series } = {}) {
  const own = list && numbers, sums = own ? addUp({}, own) : numbers, lag = list?.lags[series];
  const [times, events] = ["times", "events"].map((name) => (lag ? list[name].slice(-WIDTH - lag, -lag) : OUTLINE[name]));
  const shown = periodsOf(own, sums), origin = shown.filter((place) => place < HISTORY).length;
  const from = (start) => (values) => shown.map((place) => values?.[place - start] ?? NaN);
  const all = from(0), ahead = from(HISTORY), count = all(sums.series);

  const comparisons = COMPARISONS.flatMap(([name, label], rank) => {
    const laid = rank ? ahead : all, now = laid(sums[`${name}_now`]), whole = laid(rank ? sums.forecast : [...sums.sold, ...sums.forecast]);
    const look = rank ? { color: ROSE, dash: true, width: 1.6 } : { color: "#aab3bb", width: 2 };
    // Where series have begun since, the total is not what to set it against.
    const differs = !own && sum(now) < NEARLY_ALL * sum(whole.filter((_, place) => known(now[place])));
    const same = { name: `now, in the series that ${rank ? "it had" : "last year had"}`, y: now, color: rank ? PURPLE : BLUE, width: 1.2 };
    return [{ name: label, y: laid((own ?? sums)[name]), ...look }, ...(differs ? [same] : [])];
  });
  const drawable = (lines) => lines.filter(({ y }) => hasValues(y));
  const lanes = LANES.map(([bit, name, color]) => {
    const marked = all(own ? own.marks.map((marks) => +((marks & bit) > 0)) : sums[`mark${bit}`]);
    const named = (place) => (bit === MARK.event ? events[shown[place]] : "");
    const share = marked.map((each, place) => (named(place) ? 1 : Math.min(1, each / Math.max(count[place], 1)) || 0));
    const some = (place) => (own ? "yes" : `${amount(marked[place])} series`);
    const text = (place) => named(place) || (marked[place] > 0 && (bit === MARK.event ? `${OUTLINE.event_columns}: ${some(place)}` : some(place)));
    return { name, color, share, text, ring: own && bit >= MARK.soldOut && all(own.sold) };
  }).filter(({ share }) => share.some(Boolean));
  const adjusted = sums.adjustment?.some(Boolean) && sums.forecast.map((mean, place) => mean - (sums.adjustment[place] || 0));
  const chart = {
    x: shown.map((place) => times[place]), origin, lanes, height: 230, yTitle: OUTLINE.targets[state.target],
    captions: shown.map((place) => events[place]),
    lines: drawable([
      ...comparisons, { name: "sold", y: all(sums.sold), color: INK, width: 1.5, freaks: own && all(sums[`mark${MARK.oneOff}`]) },
      { name: "before your adjustment", y: ahead(adjusted), color: ACCENT, width: 1.2, dash: true },
      { name: "forecast", y: ahead(sums.forecast), color: ACCENT, width: 2.5 },
    ]),
    bands: OUTLINE.bands.map((name, place) => ({ name, low: ahead(own?.[`low${place}`]), high: ahead(own?.[`high${place}`]) }))
      .filter(({ low }) => hasValues(low)),
    below: drawable([
      { name: "price", y: all(own?.price), color: AMBER, width: 1.5, steps: true },
      { name: "markdown plan", y: ahead(own?.markdown), color: PURPLE, width: 1.5, steps: true, dash: true },
    ]),
    extras: own ? [] : [{ name: "series added up", text: (place) => amount(count[place]) }],
  };

  const periods = upTo(HORIZON).filter((period) => known(sums.forecast[period])), select = byId("period");
  select.replaceChildren(new Option(`All ${OUTLINE.horizon}`, ""), ...periods.map((period) => new Option(times[HISTORY + period], period)));
  const explain = (wanted) => {
    const period = periods.includes(wanted) ? wanted : undefined, isAll = period === undefined;
    select.value = period ?? "";
    const when = isAll ? `over ${own && periods.length < OUTLINE.periods ? "the time that is left" : OUTLINE.horizon}` : `for one ${OUTLINE.period}`;
    byId("parts").replaceChildren(...why(sums, OUTLINE.targets[state.target], period, when));
    const onPick = (place) => pick(shown[place] - HISTORY === period ? undefined : shown[place] - HISTORY);
    if (shown.length) lineChart(byId("fan"), { ...chart, picked: isAll ? undefined : shown.indexOf(HISTORY + period), onPick });
  };
  const pick = (period) => {
    history.replaceState(null, "", address({ period: (state.period = period) }));
    explain(period);
  };
  select.onchange = () => pick(select.value ? Number(select.value) : undefined);
  byId("figures").replaceChildren(...figures(sums, Boolean(own)));
  byId("why").hidden = !periods.length;
  byId("fan").hidden = !shown.length;
  byId("no-chart").hidden = shown.length > 0;
  explain(state.period);
  drawResponse(periods.length && own);
}

function drawResponse(own) {
  const node = byId("response"), has = hasValues(own?.curve_demand);
  byId("series-response").hidden = !(hasValues(own?.price) && OUTLINE.curves.includes(OUTLINE.targets[state.target]));
  node.hidden = !has;
  byId("no-response").hidden = has;
  if (!has) return;
  const lines = [{ name: "demand", y: own.curve_demand, color: ACCENT }];
  lineChart(node, { x: own.curve_price, lines, height: 150, xTitle: "price, held over the horizon", yTitle: "demand, with no stock limit" });
}

// The ways to divide some series: each has a `label`, its `columns`, and its `parts`, which are lists of series.
function divisions(list, members) {
  const ways = list.levels.map(({ columns, groups }) => {
    const parts = new Map();
    for (const series of members) (parts.get(groups[series]) ?? parts.set(groups[series], []).get(groups[series])).push(series);
    const free = columns.filter((place) => !state.path.some(([name]) => name === list.columns[place].name));
    return { label: free.map((place) => list.columns[place].label).join(" and "), columns: free, parts: [...parts.values()] };
  }).filter(({ parts }) => parts.length > 1 && parts.length < members.length);
  const distinct = ways.filter(({ label }, place) => ways.findIndex((other) => other.label === label) === place);
  return [...distinct, { label: "series", columns: upTo(list.keys), parts: members.map((series) => [series]) }];
}

function breakdown(list, members) {
  const ways = divisions(list, members), tabs = element("div", "", "tabs"), box = element("div");
  const kept = ways.findIndex(({ label }) => label === state.level);
  const first = kept >= 0 ? kept : state.path.length && members.length <= FEW_SERIES ? ways.length - 1 : 0;
  choices(tabs, ways.map(({ label }) => [`By ${label}`]), first, (place) => {
    state.level = ways[place].label;
    table(box, list, ways[place]);
  });
  table(box, list, ways[first]);
  byId("breakdown").replaceChildren(ways.length > 1 ? tabs : "", box);
}

function table(box, list, { label, columns, parts }) {
  const totals = Object.entries(list.totals[state.target]), rows = parts.map((members) => {
    const row = { members };
    for (const [name, values] of totals) {
      row[name] = members.reduce((total, series) => (known(values[series]) ? (total || 0) + values[series] : total), NaN);
    }
    return row;
  });
  const most = rows.reduce((largest, { forecast }) => Math.max(largest, forecast || 0), 0) || 1;
  const measure = ({ forecast, members }) => {
    if (!known(forecast)) return members.length > 1 ? "none" : list.statuses[list.status[members[0]]];
    const bar = element("i");
    bar.style.width = `${(100 * forecast) / most}%`;
    return element("span", [element("span", bar, "bar"), element("span", fixed(forecast, decimalsFor(forecast)))], "measure");
  };
  const headings = [
    { title: "Forecast", cell: measure, order: (row) => row.forecast },
    ...COMPARISONS.filter(([name]) => rows.some((row) => known(row[name]))).map(([name, words]) =>
      ({ title: `Against ${words}`, cell: (row) => change(row[`${name}_now`], row[name]), order: (row) => row[`${name}_now`] - row[name] })),
  ];
  const fill = (by, way, count) => {
    const rank = (row) => (known(by.order(row)) ? way * by.order(row) : -Number.MAX_VALUE);
    rows.sort((a, b) => rank(b) - rank(a));
    const head = headings.map((each) => {
      const button = element("button", each.title), cell = element("th", button, "number");
      button.title = each === headings[0] ? "Sort by size" : "Sort by the change in units";
      button.onclick = () => fill(each, each === by ? -way : 1, count);
      if (each === by) cell.setAttribute("aria-sort", way > 0 ? "descending" : "ascending");
      return cell;
    });
    const lines = rows.slice(0, count).map((row) => {
      const { members } = row, name = link(nameOf(list, columns, members), address({ path: deeper(stepsTo(list, columns, members[0])) }));
      const live = members.filter((series) => !list.status[series]).length, some = live < members.length ? `${amount(live)} of ` : "";
      const size = members.length > 1 && element("small", `${some}${amount(members.length)} series`);
      return element("tr", [element("td", [name, size]), ...headings.map(({ cell }) => element("td", cell(row), "number"))]);
    });
    const more = rows.length > count && element("button", `Show more of the ${amount(rows.length)}`, "more");
    if (more) more.onclick = () => fill(by, way, count + Math.max(MORE_ROWS, count));
    const whole = element("table", [element("thead", element("tr", [element("th", capital(label)), ...head])), element("tbody", lines)]);
    box.replaceChildren(element("div", whole, "scroll"), more || "");
  };
  fill(headings[0], 1, rows.length <= FIRST_ROWS + 4 ? rows.length : FIRST_ROWS);
}

async function suggest() {
  const box = byId("matches"), query = byId("search").value;
  if (!wordsOf(query).length) return (box.hidden = true);
  const items = await index().then((list) => {
    const { results, count } = search(list, query, state.target);
    const told = !count ? "No series matches." : `${amount(count)} of ${amount(list.all.length)} series`;
    const more = count > MOST_FOUND ? `. These are the first ${MOST_FOUND}: add a word to narrow them.` : "";
    const links = results.map(({ name, detail, path }) => link([name, element("small", detail)], address({ path })));
    return [element("p", told + more, "note"), ...links];
  }, (error) => [element("p", trouble(error), "problem")]);
  if (query !== byId("search").value) return;
  box.replaceChildren(...items);
  box.hidden = false;
  box.scrollTop = 0;
}

byId("search").oninput = byId("search").onfocus = suggest;
byId("finder").onkeydown = async (event) => {
  const box = byId("matches"), move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.isComposing) return;
  if (event.key === "Escape") box.hidden = true;
  if (move) {
    const stops = [byId("search"), ...box.querySelectorAll("a")];
    event.preventDefault();
    stops[stops.indexOf(document.activeElement) + move]?.focus();
  }
  if (event.key === "Enter" && event.target === byId("search")) {
    await suggest();
    if (!box.hidden) box.querySelector("a")?.click();
  }
};
addEventListener("click", ({ target }) => {
  if (target.closest("#matches a")) byId("search").blur();
  if (target.closest("#matches a") || !target.closest("#finder")) byId("matches").hidden = true;
  // Following a link to where the page already is changes no address.
  if (target.closest('a[href^="#/"]')?.hash === location.hash) follow();
});

function follow() {
  if (location.hash && !location.hash.startsWith("#/")) return;
  if (location.hash) readAddress();
  else Object.assign(state, { path: [], target: OUTLINE.first_target, period: undefined });
  const { top } = byId("explorer").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("explorer").scrollIntoView();
  show();
}

addEventListener("hashchange", follow);
PHONE.onchange = show;
if (location.hash.startsWith("#/")) readAddress();
show();
