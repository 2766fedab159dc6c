// Actual over expected by any two factors: the published segments where they exist, else sums of cells.

function logGamma(a) {
  if (a < 15) return logGamma(a + 1) - Math.log(a);
  return (a - 0.5) * Math.log(a) - a + Math.log(2 * Math.PI) / 2 + 1 / (12 * a) - 1 / (360 * a ** 3) + 1 / (1260 * a ** 5);
}

/** The 2.5% (side -1) or 97.5% (side 1) point of a gamma law. Wilson and Hilferty's is as good for a large shape. */
function gammaLimit(shape, side) {
  if (shape > 500) return shape * (1 - 1 / (9 * shape) + side * 1.959963984540054 / (3 * Math.sqrt(shape))) ** 3;
  const scale = logGamma(shape + 1);
  let low = 0, high = shape + 3 * Math.sqrt(shape) + 5;
  for (let step = 0; step < 45; step++) {
    const x = (low + high) / 2;
    let sum = 1;
    for (let n = 1, term = 1; term > 1e-14 * sum; n++) sum += term *= x / (shape + n);
    if (sum * Math.exp(shape * Math.log(x) - x - scale) < 0.5 + side * 0.475) low = x; else high = x;
  }
  return low;
}

const poissonLimits = new Map();

/** The figures of models/poisson.py for a count of lives. */
function ratioOf(actual, expected, full) {
  if (!poissonLimits.has(actual)) poissonLimits.set(actual, actual >= 0 ? [actual && gammaLimit(actual, -1), gammaLimit(actual + 1, 1)] : [NaN, NaN]);
  const [lower, upper] = poissonLimits.get(actual), over = expected > Number.MIN_VALUE ? expected : NaN;
  const credibility = Number.isNaN(over) ? NaN : Math.min(1, Math.sqrt(actual / full));
  return {actual, expected, ratio: actual / over, lower: lower / over, upper: upper / over, credibility};
}

const CLOCKS = {age: "age", calendar: "period", entry_age: "age at entry", duration: "duration"};
const factorName = factor => Object.hasOwn(CLOCKS, factor) ? CLOCKS[factor] : factor;
const everyGroup = study.labels.group.map((_, at) => at);
const labelsOf = group => study.columns.map(column => column.labels[group]);
const groupWith = new Map(everyGroup.map(group => [JSON.stringify(labelsOf(group)), group]));
const columnOf = factor => Object.hasOwn(CLOCKS, factor) || factor === "group" ? -1 : study.columns.findIndex(({name}) => name === factor);
const isWithin = (group, labels) => labels.every((label, at) => label === null || label === study.columns[at].labels[group]);

/** The groups that add up to these labels, of which null is any: their total if there is one, else its parts. */
function groupsOf(labels) {
  const own = groupWith.get(JSON.stringify(labels));
  return own === undefined ? everyGroup.filter(group => !study.isTotal[group] && isWithin(group, labels)) : [own];
}

function factorsOf(comparison) {
  const cells = Object.values(comparison.cells), varies = labels => new Set(labels).size > 1;
  const clocks = cells.flatMap(levels => Object.keys(levels).filter(clock => varies(levels[clock])));
  const columns = study.columns.filter(({labels}) => cells.length && varies(labels)).map(({name}) => name);
  const all = new Set([...clocks, ...columns, ...(columns.length > 1 ? ["group"] : []), ...study.breakdowns.flatMap(each => each.factors)]);
  if (columns.length === 1 && columns[0] !== "group") all.delete("group");
  return [...all];
}

function publishedRatios(comparison, factors, weight, part) {
  const name = weight === "amounts" ? "smr_amount" : "smr", basis = study.labels.basis.indexOf(comparison.basis);
  const same = factor => study.columns.length === 1 && columnOf(factor) === 0 ? "group" : factor;
  for (const breakdown of study.breakdowns) {
    const order = factors.map(factor => breakdown.factors.map(same).indexOf(same(factor)));
    if (breakdown.part !== part || breakdown.factors.length !== factors.length || order.includes(-1)) continue;
    const found = breakdown.segments.filter(([, cause]) => cause === comparison.segment_cause).map(([segment, , levels]) => {
      const [actual, expected, ratio, lower, upper, credibility] = ["_actual", "_expected", "", "_lower", "_upper", "_credibility"]
        .map(end => valueOf(name + end, {basis, segment}));
      return {levels: order.map(at => levels[at]), actual, expected, ratio, lower, upper, credibility};
    }).filter(each => !Number.isNaN(each.expected) || !Number.isNaN(each.ratio));
    if (found.length) return {found, part};
  }
}

function summedRatios(comparison, factors, labels, period) {
  const clocks = factors.filter(factor => Object.hasOwn(CLOCKS, factor)), key = study.comparisons.indexOf(comparison);
  if (study.overlapping && !clocks.includes("duration") && !clocks.includes("entry_age") || period !== null) {
    if (period === null && !clocks.includes("calendar")) return;
    clocks.push("calendar");
  }
  const parts = Object.keys(comparison.cells).filter(part => clocks.every(clock => clock in comparison.cells[part]));
  if (!parts.length) return;

  // Each set of groups has a level of every factor that is no clock.
  const varied = factors.filter(factor => columnOf(factor) >= 0);
  const wanted = labels.map((label, at) => varied.some(factor => columnOf(factor) === at) ? null : label);
  const sets = new Map();
  for (const group of everyGroup) {
    const own = labelsOf(group), level = factor => factor === "group" ? study.labels.group[group] : own[columnOf(factor)];
    if (!isWithin(group, wanted) || (factors.includes("group") ? varied.some(factor => level(factor) === null) : study.isTotal[group])) continue;
    const named = factors.includes("group") ? own : wanted.map((label, at) => varied.some(factor => columnOf(factor) === at) ? own[at] : label);
    if (!sets.has(JSON.stringify(named))) sets.set(JSON.stringify(named), {groups: groupsOf(named), levels: factors.map(level)});
  }

  const sums = new Map();
  for (const part of parts) {
    const levels = comparison.cells[part], [first, second] = Object.keys(levels);
    const actual = `actual ${key}${part}`, expected = `expected ${key}${part}`, place = {};
    for (const set of sets.values()) for (const a of levels[first].keys()) for (const b of levels[second].keys()) {
      if (period !== null && b !== period) continue;
      place[first] = a, place[second] = b;
      const own = factors.map((factor, at) => set.levels[at] ?? levels[factor][place[factor]]), name = own.join("\0");
      const sum = sums.get(name) ?? sums.set(name, {levels: own, actual: 0, expected: 0}).get(name);
      for (place.group of set.groups) sum.actual += valueOf(actual, place), sum.expected += valueOf(expected, place);
    }
  }
  const found = [...sums.values()].map(sum => ({levels: sum.levels, ...ratioOf(sum.actual, sum.expected, comparison.full)}));
  return {found, part: parts.length > 1 ? "" : parts[0]};
}

/** The ratios by these factors, and the part of the experience that they cover. Undefined if the table cannot give them. */
function ratios(comparison, factors, weight, labels, period) {
  if (factors.includes("calendar")) period = null;
  const whole = period === null && labels.every((label, at) => label === null || factors.some(factor => columnOf(factor) === at) || (at === 0 && labels.length === 1 && factors.includes("group")));
  const published = part => whole ? publishedRatios(comparison, factors, weight, part) : undefined;
  return published("") ?? (weight === "lives" ? summedRatios(comparison, factors, labels, period) : undefined)
    ?? published("select") ?? published("ultimate");
}
