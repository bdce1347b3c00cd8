// The numbers of any series or group, from the pieces that explorer/pieces.py packs.
// One that is not inside the page is loaded as a script, since a page that is opened from a file may fetch nothing.
"use strict";

const OUTLINE = JSON.parse(byId("outline").textContent);
const WIDTH = OUTLINE.times.length, HISTORY = OUTLINE.history, HORIZON = WIDTH - HISTORY;
const MARK = { promotion: 1, priceCut: 2, event: 4, soldOut: 8, oneOff: 16, unknown: 32, closed: 64 };
const PIECES_KEPT = 12;
const loaded = new Map(), arrived = new Map();

class MissingPiece extends Error {}

function shelfcastPiece(name, text) {
  arrived.set(name, text);
}

function textOf(name) {
  const inside = byId(`piece-${name}`);
  return inside ? Promise.resolve(inside.textContent) : new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.onload = script.onerror = () => {
      script.remove();
      if (arrived.has(name)) resolve(arrived.get(name));
      else reject(new MissingPiece(name));
      arrived.delete(name);
    };
    script.src = OUTLINE.files[name];
    document.head.append(script);
  });
}

// A piece's header, with each of its `tables` as blocks by name. A block is a function from a row to its numbers.
async function unpack(text) {
  const binary = atob(text), packed = new Uint8Array(binary.length);
  for (let place = 0; place < binary.length; place++) packed[place] = binary.charCodeAt(place);
  const inflated = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(inflated).arrayBuffer());
  let next = bytes.indexOf(0) + 1;
  const header = JSON.parse(new TextDecoder().decode(bytes.subarray(0, next - 1)));
  const block = ([name, rows, width, decimals, size]) => {
    const start = next, cells = rows * width, steps = 10 ** decimals;
    next += cells * size;
    const cell = (place) => {
      let code = 0;
      for (let byte = size - 1; byte >= 0; byte--) code = 256 * code + bytes[start + byte * cells + place];
      return code ? (code % 2 ? code - 1 : -code) / 2 / steps : NaN;
    };
    return [name, Object.assign((row) => upTo(width).map((period) => cell(row * width + period)), { cell, rows })];
  };
  return { ...header, tables: header.tables.map((table) => Object.fromEntries(table.map(block))) };
}

function piece(name) {
  if (!loaded.has(name)) {
    if (loaded.size >= PIECES_KEPT) loaded.delete(loaded.keys().next().value);
    loaded.set(name, textOf(name).then(unpack));
    loaded.get(name).catch(() => loaded.delete(name));
  }
  return loaded.get(name);
}

const rowOf = (table, row) => Object.fromEntries(Object.entries(table).map(([name, block]) => [name, block(row)]));

let indexed;

// The list of all series. Each of its arrays has one number for a series.
function index() {
  indexed ??= piece("index").then(({ tables: [own, ...totals], columns, levels, ...facts }) => {
    const whole = ({ rows, cell }) => new Float64Array(rows).map((_, series) => cell(series));
    const pieces = whole(own.piece), filled = [], sizes = [];
    levels = levels.map((places, place) => ({ columns: places, groups: whole(own[`level${place}`]) }));
    for (const { groups } of levels) for (const group of groups) sizes[group] = (sizes[group] ?? 0) + 1;
    return {
      ...facts, levels, sizes, pieces, all: upTo(pieces.length), lags: whole(own.lag), status: whole(own.status),
      rows: pieces.map((number) => (filled[number] = (filled[number] ?? -1) + 1)),
      columns: columns.map((column, place) => ({ ...column, codes: whole(own[`column${place}`]) })),
      totals: totals.map((table) => Object.fromEntries(Object.entries(table).map(([name, block]) => [name, whole(block)]))),
    };
  });
  indexed.catch(() => (indexed = undefined));
  return indexed;
}

// Adds a series' numbers to some sums, as `additive` in explorer/groups.py does.
function addUp(sums, own) {
  const add = (name, values) => {
    const total = (sums[name] ??= values.map(() => NaN));
    values.forEach((value, place) => known(value) && (total[place] = (total[place] || 0) + value));
  };
  const [sold, forecast] = [[own.sold, HISTORY], [own.forecast, HORIZON]].map(([values, width]) => values ?? Array(width).fill(NaN));
  const now = [...sold, ...forecast];
  add("sold", sold);
  add("forecast", forecast);
  add("series", now.map((value) => +known(value)));
  for (const name in own) if (name.startsWith("from_") || name === "adjustment") add(name, own[name]);
  for (const [name, today] of [["last_year", now], ["previous", forecast]].filter(([each]) => own[each])) {
    add(name, own[name].map((value, place) => (known(today[place]) ? value : NaN)));
    add(`${name}_now`, today.map((value, place) => (known(own[name][place]) ? value : NaN)));
  }
  for (const bit of Object.values(MARK).filter((each) => each !== MARK.closed)) {
    const counts = (place) => known(now[place]) || bit >= MARK.soldOut;
    add(`mark${bit}`, own.marks.map((marks, place) => +(counts(place) && (marks & bit) > 0)));
  }
  return sums;
}

const wholeBusiness = async (target) => rowOf((await piece("whole")).tables[target], 0);

async function seriesNumbers(list, series, target) {
  return rowOf((await piece(`series-${list.pieces[series]}`)).tables[target], list.rows[series]);
}

async function groupNumbers(list, members, target) {
  if (members.length === list.all.length) return wholeBusiness(target);
  for (const { groups } of list.levels) {
    const group = groups[members[0]], size = list.groups_in_a_piece;
    if (group < list.summed && list.sizes[group] === members.length && members.every((series) => groups[series] === group)) {
      return rowOf((await piece(`groups-${Math.floor((group - 1) / size)}`)).tables[target], (group - 1) % size);
    }
  }
  const sums = addUp({}, { marks: Array(WIDTH).fill(0) });
  for (const series of members.filter((each) => !list.lags[each]).sort((a, b) => list.pieces[a] - list.pieces[b])) {
    addUp(sums, await seriesNumbers(list, series, target));
  }
  return sums;
}

// A place on the page is a path of [column, value] pairs: the series that have all of those values.
function membersOf(list, path) {
  return path.reduce((members, [name, value]) => {
    const column = list.columns.find((each) => each.name === name), code = column?.values.indexOf(value);
    return column ? members.filter((series) => column.codes[series] === code) : [];
  }, list.all);
}

const valueOf = (column, series) => column.values[column.codes[series]];
const stepsTo = (list, places, series) => places.map((place) => [list.columns[place].name, valueOf(list.columns[place], series)]);

// As `labelled` in words.py.
function labelled({ label }, value) {
  const text = shorten(value || "(blank)", 60);
  const saysSo = text.toLowerCase().startsWith(label.toLowerCase()) && !/\p{L}/u.test(text.charAt(label.length));
  return saysSo ? text : `${label} ${text}`;
}

// Some series by the columns that they share, after the product's name if one of those is a key that settles it.
function nameOf(list, places, members) {
  const text = list.columns[list.text], first = members[0];
  const settles = (place) => {
    const { codes } = list.columns[place], names = [];
    return (list.columns[place].settles ??= list.all.every((each) => (names[codes[each]] ??= text.codes[each]) === text.codes[each]));
  };
  const isSeries = upTo(list.keys).every((place) => places.includes(place));
  const named = text && (isSeries || places.includes(list.text) || (text.values.length > 1 && places.some((place) => place < list.keys && settles(place))));
  const rest = places.filter((place) => place !== list.text).map((place) => labelled(list.columns[place], valueOf(list.columns[place], first)));
  return [named && shorten(valueOf(text, first), 60), ...rest].filter(Boolean).join(" · ") || labelled(text, "");
}
