// Why a forecast is what it is: a waterfall from the usual level, and the same in a sentence.
"use strict";

// Each part's block, and its name in a sentence. Where a stock caps the sales, that is most of the rest.
const partsOf = (target) => [
  ["from_level", "usual level"], ["from_season", OUTLINE.season], ["from_events", "events"], ["from_promotions", "promotions"],
  ["from_price", "price"], ["from_rest", `${target === OUTLINE.stocked ? "stock" : "trend"} and the rest`],
  ["adjustment", "your adjustment"],
];

function clause(name, step, size) {
  const ending = / and |s$/.test(name) ? "" : "s";
  return `${name.includes(" ") || !ending ? "" : "the "}${name} ${step > 0 ? `add${ending}` : `take${ending} away`} ${size}`;
}

// Whole numbers near the values that add up to the total. Those that rounding moved most give way, and no zero does.
function roundedTo(total, values) {
  const whole = values.map(Math.round), free = upTo(values.length).filter((place) => values[place] || !place);
  const lacking = total - sum(whole), way = Math.sign(lacking), each = Math.trunc(lacking / free.length);
  free.sort((a, b) => way * (values[b] - whole[b] - values[a] + whole[a]));
  free.forEach((place, rank) => (whole[place] += each + (rank < Math.abs(lacking % free.length) ? way : 0)));
  return whole;
}

const listed = (items) => (items.length > 1 ? `${items.slice(0, -1).join(", ")}, and ${items.at(-1)}` : items[0]);

// For one period ahead, or with none for the whole horizon. `when` says which, in words.
function why(numbers, target, period, when) {
  const over = (values) => (period === undefined ? sum(values ?? []) : values?.[period] || 0);
  if (!hasValues(numbers.from_level)) return [element("p", "This forecast was not split into its parts.", "note")];
  const parts = partsOf(target).filter(([name]) => name !== "adjustment" || over(numbers.adjustment));
  const exact = over(numbers.forecast), decimals = decimalsFor(exact), unit = 10 ** decimals;
  const total = Math.round(exact * unit), steps = roundedTo(total, parts.map(([name]) => over(numbers[name]) * unit));
  const shown = (value) => fixed(Math.abs(value) / unit, decimals);

  const ends = steps.map((_, place) => sum(steps.slice(0, place + 1)));
  const high = Math.max(...ends, 1), least = Math.min(...ends);
  // Small steps on a high level would not show, so the long bars then fade in from the left.
  const isCut = least > 0.6 * high && least < high, low = isCut ? Math.max(0, least - 1.2 * (high - least)) : Math.min(0, least);
  const row = (label, from, to, text, kind) => {
    const bar = element("i"), share = (value) => `${(100 * value) / (high - low)}%`, start = Math.max(Math.min(from, to), low);
    Object.assign(bar.style, { left: share(start - low), width: share(Math.max(from, to) - start) });
    return element("div", [element("dt", label), element("dd", bar, "span"), element("dd", text, "value")], kind);
  };
  const rows = parts.map(([, label], place) => {
    const step = steps[place], sign = step < 0 ? "−" : place && step ? "+" : "";
    return row(capital(label), ends[place] - step, ends[place], sign + shown(step), !place ? "level" : step > 0 ? "up" : step < 0 ? "down" : "none");
  });

  const moves = upTo(parts.length).filter((place) => place && steps[place]).sort((a, b) => Math.abs(steps[b]) - Math.abs(steps[a]));
  const clauses = moves.map((place) => clause(parts[place][1], steps[place], shown(steps[place])));
  const rest = moves.length ? `${capital(listed(clauses))}. That makes ${shown(total)}.` : "Nothing moves the forecast from that.";
  return [
    element("dl", [...rows, row("Forecast", 0, total, shown(total), "total")], isCut ? "waterfall cut" : "waterfall"),
    element("p", `The usual level is ${shown(steps[0])} ${when}. ${rest}`, "sentence"),
  ];
}
