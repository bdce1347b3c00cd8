// Finding series and groups by their keys, names and attributes.
"use strict";

const MOST_FOUND = 40, MOST_GROUPS_FOUND = 5;
const folded = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f\u0591-\u05c7\u064b-\u065f]/g, "").toLowerCase()
  .replace(/ß/g, "ss").replace(/ς/g, "σ").replace(/ı/g, "i").replace(/ø/g, "o").replace(/ł/g, "l").replace(/đ/g, "d");
const wordsOf = (text) => folded(text).split(/[\s·,=]+/).filter((word) => word && word !== "/");

// For each word, column and value: 0 if it does not match, and more the better it does.
// A word after a column's name, as in `store 630`, counts for more in that column.
function scoresOf(list, query) {
  const words = wordsOf(query), terms = [];
  for (const column of list.columns) column.folded ??= column.values.map(folded);
  for (let place = 0; place < words.length; place++) {
    const lengths = list.columns.map(({ label, name }) => Math.max(0, ...[label, name].map(wordsOf)
      .filter((each) => each.every((word, step) => word === words[place + step])).map((each) => each.length)));
    const longest = Math.max(...lengths), names = longest && place + longest < words.length;
    if (names) place += longest;
    const word = words[place], named = (number) => names && lengths[number] === longest;
    const scores = list.columns.map((column, number) => column.folded.map((value) => {
      if (!value.includes(word)) return 0;
      const fit = value === word ? 8 : ` ${value} `.includes(` ${word} `) ? 6 : ` ${value}`.includes(` ${word}`) ? 2 : 1;
      const inOrder = number < list.keys ? (number === terms.length ? 0.5 : 0.25) : 0;
      // The name may be the product's own word, as in `store brand tea`.
      if (names && !named(number)) return value.includes(words[place - 1]) ? fit : 0;
      return fit + inOrder;
    }));
    // A column's name that is still being typed, or has no value after it yet, stands for all its values.
    const isName = place === words.length - 1 && !names && !scores.some((each) => each.some(Boolean));
    terms.push(isName ? scores.map((each, number) => each.fill(+folded(list.columns[number].label).startsWith(word))) : scores);
  }
  return terms;
}

function fitOf(list, terms, places, series) {
  let total = 0;
  for (const term of terms) {
    let best = 0;
    for (const place of places) best = Math.max(best, term[place][list.columns[place].codes[series]]);
    if (!best) return 0;
    total += best;
  }
  return total;
}

// The best matches, each with its `name`, `detail` and `path`, and the `count` of the series that match.
function search(list, query, target) {
  const terms = scoresOf(list, query), everything = upTo(list.columns.length), keys = upTo(list.keys);
  const fits = list.all.map((series) => fitOf(list, terms, everything, series)), size = list.totals[target].forecast;
  const found = list.all.filter((series) => fits[series]).sort((a, b) => fits[b] - fits[a] || (size[b] || 0) - (size[a] || 0));
  const groups = list.levels.flatMap(({ columns, groups: numbers }) => {
    const firsts = new Map();
    for (const series of found) if (!firsts.has(numbers[series])) firsts.set(numbers[series], series);
    return [...firsts].filter(([group]) => list.sizes[group] > 1).flatMap(([group, series]) => {
      const name = nameOf(list, columns, [series]), named = list.text !== null && name.startsWith(shorten(valueOf(list.columns[list.text], series), 60));
      const fit = fitOf(list, terms, named ? [...columns, list.text] : columns, series);
      const needsAll = columns.length < 2 || columns.every((place) => fitOf(list, terms, [place], series) < fit);
      return fit >= fits[found[0]] - 0.5 && needsAll ? [{ fit, name, size: list.sizes[group], path: stepsTo(list, columns, series) }] : [];
    });
  }).sort((a, b) => b.fit - a.fit || b.size - a.size).slice(0, MOST_GROUPS_FOUND);
  const described = (series) => [
    list.statuses[list.status[series]] ?? `forecast ${amount(size[series] || 0)}`,
    ...everything.slice(list.keys).filter((place) => place !== list.text).map((place) => nameOf(list, [place], [series])),
  ].join(" · ");
  const results = [
    ...groups.map((group) => ({ ...group, detail: `all ${amount(group.size)} series` })),
    ...found.slice(0, MOST_FOUND).map((series) =>
      ({ name: nameOf(list, keys, [series]), detail: described(series), path: stepsTo(list, keys, series) })),
  ];
  return { results, count: found.length };
}
