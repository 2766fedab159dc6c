// The figures under the pointer, or under the arrow keys, on any chart of the page.

const SIDE = 1000;
const figuresOf = new WeakMap();

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** How far along an axis a value lies, on the scale that charts.py fitted. */
function shareAlong(svg, axis) {
  const [low, high, log] = svg.dataset[axis].split(" ").map(Number);
  return value => ((log ? Math.log10(value) : value) - low) / (high - low);
}

/** Each place along the chart that has figures, with its name and its lines of text. */
function stops(svg) {
  if (!figuresOf.has(svg)) figuresOf.set(svg, JSON.parse(svg.dataset.figures ?? "[]"));
  return figuresOf.get(svg);
}

const readout = element("div", {className: "readout", hidden: true, role: "status"});
const cursor = element("div", {className: "cursor", hidden: true});
document.body.append(cursor, readout);
let pointed = {};

function point(svg, at) {
  const stop = svg && stops(svg)[at];
  pointed = stop ? {svg, at} : {};
  readout.hidden = cursor.hidden = !stop;
  if (!stop) return;
  const [x, name, ...lines] = stop, box = svg.getBoundingClientRect();
  const left = box.left + box.width * shareAlong(svg, "across")(x), top = box.top + scrollY;
  readout.replaceChildren(element("b", {}, name), ...lines.map(line => element("div", {}, line)));
  Object.assign(cursor.style, {left: `${left}px`, top: `${top}px`, height: `${box.height}px`});
  readout.style.left = "0";
  const width = readout.offsetWidth, fits = left + width + 16 < document.documentElement.clientWidth;
  Object.assign(readout.style, {left: `${Math.max(0, fits ? left + 10 : left - width - 10)}px`, top: `${top}px`});
}

const chartOf = event => event.target.closest?.(".chart > svg");

for (const kind of ["pointermove", "pointerdown"]) document.addEventListener(kind, event => {
  const svg = chartOf(event);
  if (!svg) return point();
  const box = svg.getBoundingClientRect(), share = shareAlong(svg, "across");
  const gaps = stops(svg).map(([x]) => Math.abs(box.left + box.width * share(x) - event.clientX));
  point(svg, gaps.indexOf(Math.min(...gaps)));
});
document.addEventListener("focusout", () => point());
document.addEventListener("keydown", event => {
  const svg = chartOf(event);
  if (!svg) return;
  const last = stops(svg).length - 1, at = pointed.svg === svg ? pointed.at : -1;
  const moves = {ArrowRight: Math.min(at + 1, last), ArrowLeft: Math.max(at - 1, 0), Home: 0, End: last, Escape: -1};
  if (!(event.key in moves)) return;
  event.preventDefault();
  point(svg, moves[event.key]);
});
for (const svg of document.querySelectorAll(".chart > svg")) if (svg.dataset.figures) svg.tabIndex = 0;
