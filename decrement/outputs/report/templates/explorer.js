// The pickers, the address that keeps them, and the blocks that follow them.

const MOST_CELLS = 600, MOST_RANKED = 70;
const PARTS = {"": "", select: "select period only", ultimate: "after the select period only"};
const {labels} = study, root = document.getElementById("explorer");
const overTime = study.tables.find(({dim}) => dim === "calendar")?.columns ?? [];
const hasSelect = study.tables.some(({dim}) => dim === "entry_age");
const named = list => list.map(label => [label, label]);
const told = (dim, label) => labels[dim].length > 1 || label !== "all" ? label : "";
const view = {};

const placeOf = () => Object.fromEntries(Object.keys(labels).map(dim => [dim, labels[dim].indexOf(view[dim])]));
const rankedColumn = () => study.columns.find(({name}) => name === view.among) ?? study.columns[0];
const peersAlong = (column, group) => column.peers[column.peers_of[group]];

function comparisonPicked() {
  const own = study.comparisons.filter(({basis}) => basis === (view.basis ?? ""));
  return own.find(({causes}) => causes.includes(view.cause)) ?? own[0];
}

/** The total that a group is set beside unless the reader picks another. */
function totalOf(group) {
  const wholes = [rankedColumn(), ...study.columns].map(column => peersAlong(column, group).whole);
  const above = everyGroup.filter(other => study.isTotal[other] && isWithin(group, labelsOf(other)));
  return [...wholes, ...above].find(other => other !== null && other !== group) ?? -1;
}

/** The factor that the rows are crossed with unless the reader picks another: the one that they are published with, if that is all there is. */
function partnerOf(rows) {
  if (Object.keys(comparisonPicked().cells).length) return rows === "entry_age" && "duration";
  const partners = study.breakdowns.filter(({factors}) => factors.includes(rows)).map(({factors}) => factors.find(factor => factor !== rows));
  return !partners.includes(undefined) && partners[0];
}

// Each picker's options, as pairs of a value and its words. The first is the default.
const startingWith = (first, options) => [...options.filter(([value]) => value === first), ...options];
const factorOptions = () => comparisonPicked() ? factorsOf(comparisonPicked()).map(factor => [factor, factorName(factor)]) : [];
const OPTIONS = {
  group: () => startingWith(labels.group[study.start.group], named(labels.group)),
  beside: () => labels.group.length > 1 ? [...(study.isTotal.includes(true) ? [["total", "its total"]] : []), ["none", "nothing"], ...labels.group.map(label => [`:${label}`, label])] : [],
  calendar: () => startingWith(labels.calendar[study.start.calendar], named(labels.calendar)),
  basis: () => named(labels.basis),
  cause: () => startingWith(study.comparisons[0]?.causes[0], named(labels.cause)),
  weight: () => named(study.weights),
  duration: () => hasSelect ? named(labels.duration) : [],
  rows: () => factorOptions().length ? startingWith(study.start.rows, [...factorOptions(), ["", "nothing"]]) : [],
  columns: () => factorOptions().length ? startingWith(partnerOf(view.rows), [["", "nothing"], ...factorOptions().filter(([factor]) => factor !== view.rows)]) : [],
  groups: () => study.comparisons.length && labels.group.length > 1 ? [["all", "all groups"], ["picked", "the group picked"]] : [],
  periods: () => study.comparisons.length && labels.calendar.length > 1 ? [["all", "all periods"], ["picked", "the period picked"]] : [],
  measure: () => labels.group.length > 2 ? [...overTime.map(({name, heading}) => [name, heading]), ...(study.comparisons.length ? [["smr", "Actual over expected"]] : [])] : [],
  among: () => OPTIONS.measure().length ? startingWith(study.start.column, named(study.columns.filter(({peers}) => peers.some(({members}) => members.length > 1)).map(({name}) => name))) : [],
  length: () => study.comparisons.length || labels.group.length > MOST_RANKED ? [["short", "cut short"], ["full", "in full"]] : [],
};

function offer(select, options, value) {
  const shown = options.filter(([own], at) => at || !options.slice(1).some(([other]) => other === own));
  const key = JSON.stringify(shown);
  if (select.offered !== key) select.replaceChildren(...shown.map(([own, words]) => new Option(words, own)));
  Object.assign(select, {offered: key, value});
  select.parentElement.hidden = shown.length < 2;
}

/** The group with this label that keeps the most of the others: an area takes its own region with it. */
function nearestGroup(column, label) {
  const now = labelsOf(labels.group.indexOf(view.group));
  const likeness = group => labelsOf(group).reduce((sum, own, at) => sum + (own === now[at] ? 2 : own === null ? 1 : 0), 0);
  return everyGroup.filter(group => column.labels[group] === label).reduce((best, group) => likeness(group) > likeness(best) ? group : best);
}

const columnPickers = study.columns.map((column, at) => {
  const own = [...new Set(column.labels)].sort((a, b) => (b === null) - (a === null));
  const select = element("select", {name: `column-${at}`, onchange: () => pick("group", labels.group[nearestGroup(column, own[select.value])])});
  root.querySelector("[name=beside]").parentElement.before(element("label", {}, element("span", {}, column.name), select));
  return group => offer(select, own.map((label, place) => [String(place), label ?? study.total]), String(own.indexOf(column.labels[group])));
});

const marked = (text, apart) => apart ? element("mark", {}, text) : text;
const interval = (format, lower, upper) => between(format(lower), format(upper));
const nothing = text => element("p", {className: "nothing"}, text);

function comparisonWords(comparison, part, group, period) {
  const causes = labels.cause.length > 1 ? comparison.causes.join(" + ") : "";
  const when = period === null ? labels.calendar.length > 1 && "all periods" : labels.calendar[period];
  return joined([comparison.basis && `under ${comparison.basis}`, causes, `by ${view.weight}`, group, when, PARTS[part]]);
}

const NOT_HELD = "The release does not hold this breakdown. It has what [standard] by lists, for all groups and periods together, and by lives whatever its cells add up to.";

function pivotBlock(place) {
  const comparison = comparisonPicked(), factors = [view.rows, view.columns].filter(Boolean);
  if (!comparison) return [];
  const within = labelsOf(place.group).map((label, at) => view.groups === "picked" && !factors.some(factor => columnOf(factor) === at) ? label : null);
  let period = view.periods === "picked" && !factors.includes("calendar") ? place.calendar : null;
  let result = ratios(comparison, factors, view.weight, within, period);
  // The select period has no years, and rolling periods cannot be added up.
  const other = period === null && study.overlapping ? place.calendar : null;
  if (!result && other !== period) result = ratios(comparison, factors, view.weight, within, period = other);
  if (!result) return [nothing(NOT_HELD)];

  const found = result.found.filter(each => each.expected !== 0 || each.actual > 0);
  const levels = factors.map((factor, at) => {
    const own = [...new Set(found.map(each => each.levels[at]))];
    return Object.hasOwn(CLOCKS, factor) ? own.sort((a, b) => parseFloat(a) - parseFloat(b)) : own;
  });
  const ratio = each => marked(percent(each.ratio), each.lower > 1 || each.upper < 1);
  const [down = ["all"], allAcross = []] = levels, full = view.length === "full";
  const across = allAcross.slice(0, full ? Infinity : 40);
  const shown = down.slice(0, full ? Infinity : Math.ceil(MOST_CELLS / Math.max(5, across.length)));
  const at = new Map(found.map(each => [each.levels.join("\0") || "all", each]));
  let headings, rows;
  if (factors.length === 2) {
    headings = [`${factorName(factors[0])} by ${factorName(factors[1])}`, ...across];
    rows = shown.map(row => [row, ...across.map(column => at.get(`${row}\0${column}`)).map(each => !each ? "" : Number.isNaN(each.ratio) ? MISSING
      : element("td", {}, ratio(each), element("small", {}, interval(percent, each.lower, each.upper)),
        element("small", {}, `${count(each.actual)} / ${fixed(each.expected, 1)}`), element("small", {}, `Z ${fixed(each.credibility, 2)}`)))]);
  } else {
    const own = shown.map(row => at.get(row)).filter(Boolean), bars = intervalCells(own.map(each => [each.ratio, each.lower, each.upper]), 1);
    headings = [factorName(factors[0] ?? "segment"), "Actual", "Expected", "Ratio", "95% interval", "", "Credibility"];
    rows = own.map((each, row) => [each.levels[0] ?? "all", count(each.actual), fixed(each.expected, 1), ratio(each), interval(percent, each.lower, each.upper), bars[row], fixed(each.credibility, 2)]);
  }
  const names = ["actual", "expected", "ratio", "lower", "upper", "credibility"];
  const group = joined(within, " / ") || (labels.group.length > 1 && "all groups");
  return [tableBlock({
    name: "pivot", style: factors.length === 2 ? "crossed" : "figures", headings, rows, title: `Actual over expected${factors.length ? ` by ${factors.map(factorName).join(" and ")}` : ""}`,
    about: joined([`${capital(comparisonWords(comparison, result.part, group, period))}.`,
      factors.length === 2 && "Under each ratio are its 95% interval, actual / expected, and its credibility Z.",
      "A ratio is marked if its interval leaves out 100%. A dash is missing, or has a withheld count in it.",
      (shown.length < down.length || across.length < allAcross.length) && `${shown.length} of ${down.length} rows${across.length ? ` and ${across.length} of ${allAcross.length} columns` : ""} are shown; the CSV file has all.`], " "),
    records: () => [[...factors.map(factorName), ...names], ...found.map(each => [...each.levels, ...names.map(name => each[name])])],
  })];
}

/** A function that gives a group's value and limits, with their format and their words. */
function rankedMeasure(place) {
  if (view.measure !== "smr") {
    const name = view.measure;
    return {title: overTime.find(each => each.name === name).heading, format: value => printed(name, value),
      about: wordsFor(name, true, false), read: group => LIMITS.map(end => valueOf(name + end, {...place, group}))};
  }
  const comparison = comparisonPicked(), any = study.columns.map(() => null);
  let period = view.periods === "picked" ? place.calendar : null, result = ratios(comparison, ["group"], view.weight, any, period);
  if (!result && study.overlapping) result = ratios(comparison, ["group"], view.weight, any, period = place.calendar);
  const of = new Map(result?.found.map(each => [each.levels[0], [each.ratio, each.lower, each.upper]]));
  return result && {title: "Actual over expected", format: percent, about: comparisonWords(comparison, result.part, "", period),
    read: group => of.get(labels.group[group]) ?? [NaN, NaN, NaN]};
}

function rankingBlock(place) {
  if (!view.measure || !view.among) return [];
  const measure = rankedMeasure(place), {members, whole} = peersAlong(rankedColumn(), place.group);
  if (!measure) return [nothing(NOT_HELD)];
  const {format, read} = measure, total = whole === null ? [NaN] : read(whole), [reference] = total;
  const ranked = members.map(group => ({group, figures: read(group)})).filter(({figures}) => !Number.isNaN(figures[0])).sort((a, b) => b.figures[0] - a.figures[0]);
  if (!ranked.length) return [nothing("None of these groups has this figure.")];
  ranked.forEach((each, at) => each.rank = at && each.figures[0] === ranked[at - 1].figures[0] ? ranked[at - 1].rank : at + 1);
  const side = ([, lower, upper]) => lower > reference ? "above" : upper < reference ? "below" : "";
  const shown = ranked.filter(({group}, at) => view.length === "full" || Math.min(at, ranked.length - 1 - at) < MOST_RANKED / 2 || group === place.group);
  const bars = intervalCells(shown.map(({figures}) => figures), reference), against = !Number.isNaN(reference);
  const link = group => element("button", {type: "button", name: `group-${group}`, className: "link", onclick: () => pick("group", labels.group[group])}, labels.group[group]);
  return [tableBlock({
    name: "ranking", style: "figures ranked", title: `${measure.title}, ranked by ${view.among}`, current: shown.findIndex(({group}) => group === place.group),
    about: joined([measure.about && `${capital(measure.about)}.`,
      against && `The upright line is ${labels.group[whole]}, at ${format(reference)}. A group is above or below it if its interval leaves it out, as one in twenty does by chance.`,
      ranked.length < members.length && `${members.length - ranked.length} of the groups have no figure.`,
      shown.length < ranked.length && `The highest and the lowest of ${ranked.length} are shown; the CSV file has all.`], " "),
    headings: ["Group", "Rank", "Value", "95% interval", "", ...(against ? ["Against the whole"] : [])],
    rows: shown.map(({group, rank, figures}, at) => [link(group), String(rank), format(figures[0]), interval(format, figures[1], figures[2]), bars[at], ...(against ? [marked(side(figures), side(figures))] : [])]),
    records: () => [["group", "rank", "value", "lower", "upper", "against the whole"], ...ranked.map(({group, rank, figures}) => [labels.group[group], rank, ...figures, side(figures)]),
      ...(against ? [[labels.group[whole], NaN, ...total, ""]] : [])],
  })];
}

/** What the figures of these variables are of. */
function wordsFor(names, withPeriod, withGroup = true) {
  const all = [names].flat(), has = dim => all.some(name => variables[name].dims.includes(dim));
  const weight = all.some(name => name.includes("_amount")) ? "by amounts" : study.weights.length > 1 && "by lives";
  const part = has("duration") ? `duration ${view.duration} · all periods` : study.isSelect && PARTS.ultimate;
  return joined([has("cause") && told("cause", view.cause), withGroup && told("group", view.group), withPeriod && has("calendar") && view.calendar, has("basis") && `under ${view.basis}`, weight, part]);
}

function chartBlock(chart, table, place, beside) {
  const frame = copyOf([chart.series[0].name, ...chart.frameDims.map(dim => place[dim])].join(" "));
  const along = (name, group) => table.labels.map((_, at) => chart.x[at] === null ? NaN : valueOf(name, {...place, group, [table.dim]: at}));
  const known = values => values.some(value => !Number.isNaN(value));
  const marks = [], read = [];
  for (const {name, label, shape} of chart.series) {
    const [y, lower, upper] = LIMITS.map(end => along(name + end, place.group)), dots = shape === "dots";
    if (!known(y)) continue;
    marks.push({shape: dots ? "bars" : "band", colour: dots ? "grey" : "c0", label: dots ? "95% interval" : "95% band", y: upper, base: lower},
      {shape, colour: dots ? "ink" : "c0", label, y: y.map(value => dots && value === 0 ? NaN : value)});
    if (dots) marks.push({shape: "zeros", colour: "ink", label: "rate of 0", y: y.map(value => value === 0 ? 0 : NaN)});
    read.push({name, label, y, lower, upper});
  }
  if (!frame || !read.length) return [];
  const {name, label} = read.at(-1), other = along(name, beside);
  if (known(other)) {
    const words = `${labels.group[beside]}${read.length > 1 ? `, ${label}` : ""}`;
    marks.push({shape: "dashed", colour: "c1", label: words, y: other.map(value => value === 0 && chart.series[0].shape === "dots" ? NaN : value)});
    read.push({name, label: words, y: other, lower: [], upper: []});
  }
  const figures = chart.x.map((x, at) => [x, `${chart.atEnd ? "end of " : ""}${table.noun} ${table.labels[at]}`, ...read.filter(({y}) => !Number.isNaN(y[at])).map(each => {
    const limits = interval(value => printed(each.name, value), each.lower[at], each.upper[at]);
    return `${each.label}: ${printed(each.name, each.y[at])}${limits === MISSING ? "" : ` (${limits})`}`;
  })]).filter(stop => stop.length > 2);
  return [element("figure", {id: `chart-${chart.series[0].name}`}, element("h3", {}, chart.title), caption(wordsFor(name, table.dim !== "calendar")), ...filledChart(frame, chart.x, marks, figures))];
}

function listingBlocks(table, place, beside) {
  const weighed = ({weight}) => !weight || weight === view.weight;
  const columns = table.columns.filter(weighed).flatMap(({name, heading}) => [
    ...LIMITS.map((end, at) => ({name: name + end, heading: [heading, "lower 95%", "upper 95%"][at], group: place.group})),
    ...(beside >= 0 && `${name}_lower` in variables ? [{name, heading: `${heading}\n${labels.group[beside]}`, group: beside}] : []),
  ]).map(each => ({...each, values: table.labels.map((_, at) => valueOf(each.name, {...place, group: each.group, [table.dim]: at}))}));
  const withheld = (name, at) => name === "events" && valueOf("withheld", {...place, age: at}) === 1;
  const shown = columns.filter(({name, values}) => values.some((value, at) => !Number.isNaN(value) || withheld(name, at)));
  if (!shown.length) return [nothing(`This page has no figures by ${table.noun} for what is picked.`)];
  const rows = [...table.labels.keys()].filter(at => shown.some(({values}) => !Number.isNaN(values[at])));
  const charts = table.charts.filter(weighed).flatMap(chart => chartBlock(chart, table, place, beside));
  const block = tableBlock({
    name: table.dim, title: `By ${table.noun}`, style: "long", headings: [table.noun, ...shown.map(({heading}) => heading)],
    about: joined([wordsFor(shown.map(({name}) => name), table.dim !== "calendar"), "A dash is missing or withheld, never 0."], ". "),
    rows: rows.map(at => [table.labels[at] || "all", ...shown.map(({name, values}) => withheld(name, at) ? "withheld" : printed(name, values[at]))]),
    records: () => [[table.noun, ...shown.map(({name, group}) => joined([name.replace("trend_", "").replace("standardised", "standardised_per_100000"), group !== place.group && labels.group[group]], " of "))],
      ...rows.map(at => [table.labels[at], ...shown.map(({values}) => values[at])])],
  });
  return [element("div", {className: `charts across-${Math.min(2, charts.length)}`}, ...charts), block];
}

/** Brings the view to values that exist, shows it, and returns those that are not the defaults. */
function show() {
  const changed = new URLSearchParams(), focused = document.activeElement?.name;
  for (const [name, optionsOf] of Object.entries(OPTIONS)) {
    const options = optionsOf(), select = root.querySelector(`select[name=${name}]`);
    if (!options.some(([value]) => value === view[name])) view[name] = options[0]?.[0];
    if (view[name] !== options[0]?.[0]) changed.set(name, view[name]);
    if (select) offer(select, options, view[name]);
  }
  const place = placeOf(), asked = view.beside === "total" ? totalOf(place.group) : view.beside?.[0] === ":" ? labels.group.indexOf(view.beside.slice(1)) : -1;
  for (const offerLabels of columnPickers) offerLabels(place.group);
  const fill = (id, blocks) => {
    document.getElementById(id).replaceChildren(...blocks);
    document.getElementById(id).parentElement.hidden = !blocks.length;
  };
  fill("pivot", pivotBlock(place));
  fill("ranking", rankingBlock(place));
  for (const dim of ["calendar", "entry_age", "age"]) fill(`by-${dim}`, study.tables.filter(table => table.dim === dim).flatMap(table => listingBlocks(table, place, asked === place.group ? -1 : asked)));
  if (focused?.startsWith("group-")) root.querySelector(`[name=${focused}]`)?.focus({preventScroll: true});
  root.classList.toggle("changed", changed.size > 0);
  point();
  return changed;
}

let address = "";

function pick(name, value) {
  view[name] = value;
  if (name === "group") view.groups = "picked";
  if (name === "calendar") view.periods = "picked";
  // A basis and a cause follow each other, so that the ratios and the rates are of the same events.
  if (name === "cause" && !comparisonPicked()?.causes.includes(value)) view.basis = study.comparisons.find(({causes}) => causes.includes(value))?.basis ?? view.basis;
  if (name === "basis" && comparisonPicked() && !comparisonPicked().causes.includes(view.cause)) view.cause = comparisonPicked().causes[0];
  address = `#view&${show()}`;
  history.replaceState(null, "", address);
}

function followAddress() {
  // A link to a section has scrolled there by now, and must not lose the view.
  if (!location.hash.startsWith("#view")) return address && history.replaceState(null, "", address);
  const asked = new URLSearchParams(address = location.hash);
  for (const name in OPTIONS) view[name] = asked.get(name) ?? undefined;
  show();
  root.scrollIntoView();
}

for (const select of root.querySelectorAll("select:not([name^=column-])")) select.onchange = () => pick(select.name, select.value);
addEventListener("hashchange", followAddress);
show();
for (const each of document.querySelectorAll(".scripted")) each.hidden = false;
followAddress();
