// The figures that packing.py put in the page, and how they are printed.

async function inflated(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const packed = JSON.parse(document.getElementById("figures").textContent);
const study = JSON.parse(new TextDecoder().decode(await inflated(packed.description)));
const variables = packed.variables;
await Promise.all(Object.values(variables).map(async each => {
  each.bytes = await inflated(each.bytes);
  each.size = each.shape.reduce((product, size) => product * size, 1);
}));

/** A figure, from its place along each dimension. It is NaN if it is missing. */
function valueOf(name, place) {
  const variable = variables[name];
  if (!variable) return NaN;
  const {dims, shape, places, bytes, size, decimals} = variable;
  let index = 0, code = 0;
  for (let axis = 0; axis < dims.length; axis++) {
    const dim = dims[axis], at = places[dim] ? places[dim].indexOf(place[dim]) : place[dim];
    if (!(at >= 0)) return NaN;
    index = index * shape[axis] + at;
  }
  for (let at = bytes.length - size + index; at >= 0; at -= size) code = code * 256 + bytes[at];
  if (code < 2) return code ? Number.MIN_VALUE : NaN;
  return (code % 2 ? 3 - code : code - 2) / 2 / 10 ** decimals;
}

const MISSING = "–";
const LIMITS = ["", "_lower", "_upper"];
const formats = [];

function fixed(value, decimals) {
  if (!Number.isFinite(value)) return MISSING;
  const digits = Math.max(0, decimals), least = 10 ** -digits;
  formats[digits] ??= new Intl.NumberFormat("en-US", {minimumFractionDigits: digits, maximumFractionDigits: digits});
  const tiny = value > 0 && value < least / 2;
  return (tiny ? "<" : "") + formats[digits].format(tiny ? least : value).replace("-", "−");
}

const count = value => fixed(value, 2).replace(/\.00$/, "");
const percent = share => Number.isFinite(share) ? `${fixed(100 * share, 1)}%` : MISSING;
const between = (lower, upper) => [lower, upper].includes(MISSING) ? MISSING : `${lower} to ${upper}`;
const printed = (name, value) => name.includes("events") ? count(value) : fixed(value, variables[name]?.printed);
const joined = (parts, by = " · ") => parts.filter(Boolean).join(by);
const capital = text => text[0].toUpperCase() + text.slice(1);
