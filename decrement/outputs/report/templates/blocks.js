// Fills the frames and the cells that blocks.html drew, and saves a table as CSV.

const copyOf = name => document.querySelector(`template[data-name="${name}"]`)?.content.firstElementChild.cloneNode(true);
const caption = text => element("p", {className: "caption"}, text);

/** The path of a mark whose points are [x, y, base], in the units and shapes of charts.py. */
function outline(shape, points) {
  const runs = [[]];
  for (const each of points) each.some(Number.isNaN) ? runs.push([]) : runs.at(-1).push(each);
  return runs.filter(run => run.length).map(run => {
    const top = run.map(([x, y]) => `${x},${y}`);
    if (shape === "band") return `M${[...top, ...run.map(([x, , base]) => `${x},${base}`).reverse()].join(" ")}z`;
    if (shape === "line" || shape === "dashed") return `M${top.join(" ")}${run.length === 1 ? "m-5,0h10" : ""}`;
    if (shape === "zeros") return run.map(([x, y]) => `M${x},${Math.min(y, SIDE - 8)}v-22`).join("");
    return run.map(([x, y, base]) => `M${x},${y}${shape === "dots" ? "h0" : `V${base}`}`).join("");
  }).join("");
}

/** A frame with these marks in it, and a key of those that have anything to draw. */
function filledChart(frame, x, marks, figures) {
  const svg = frame.querySelector("svg"), square = svg.querySelector("svg");
  const across = shareAlong(svg, "across"), up = shareAlong(svg, "up");
  const units = share => Math.round(SIDE * Math.max(-1, Math.min(2, share)));
  const blank = square.firstElementChild, key = element("ul", {className: "key"});
  square.replaceChildren();
  for (const {shape, colour, label, y, base = y} of marks) {
    const d = outline(shape, x.map((each, at) => [units(across(each ?? NaN)), units(1 - up(y[at])), units(1 - up(base[at]))]));
    if (!d) continue;
    const path = square.appendChild(blank.cloneNode());
    path.setAttribute("class", `${shape} ${colour}`);
    path.setAttribute("d", d);
    if (label) key.append(element("li", {}, element("i", {className: `${shape} ${colour}`}), element("bdi", {}, label)));
  }
  figuresOf.set(svg, figures);
  svg.tabIndex = 0;
  svg.setAttribute("aria-label", `${frame.querySelector(".unit").textContent}. The arrow keys read out its figures, and the table below has them all.`);
  return [key, frame];
}

/** Cells that draw each [value, lower, upper] on one scale, with a line at the reference. */
function intervalCells(estimates, reference) {
  const most = 2 * Math.max(...[reference, ...estimates.map(([value]) => value)].filter(Number.isFinite));
  const all = [reference, ...estimates.flat()].filter(Number.isFinite).map(each => Math.min(each, most));
  const low = Math.min(...all), span = Math.max(...all) - low || 1, blank = copyOf("interval");
  const along = value => `${(3 + 94 * Math.min(1, (value - low) / span)).toFixed(1)}%`;
  return estimates.map(([value, lower, upper]) => {
    if (Number.isNaN(value)) return "";
    const cell = blank.cloneNode(true), [rule, bar, dot] = cell.firstElementChild.children;
    const place = (part, name, at) => part.setAttribute(name, along(Number.isNaN(at) ? value : at));
    if (Number.isNaN(reference)) rule.remove();
    place(rule, "x1", reference), place(rule, "x2", reference);
    place(bar, "x1", lower), place(bar, "x2", upper), place(dot, "cx", value);
    return cell;
  });
}

/** The rule of text.py: a label that a spreadsheet would run goes behind an apostrophe. */
function csvCell(cell) {
  if (typeof cell === "number") return Number.isFinite(cell) ? cell === Number.MIN_VALUE ? "0" : String(+cell.toPrecision(15)) : "";
  const text = /^(?![+-]\d+(\.\d+)?$)'*(\s*[=+\-@]|[\t\r])/.test(cell) ? `'${cell}` : cell;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function save(name, rows) {
  const text = rows.map(row => `${row.map(csvCell).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], {type: "text/csv"}));
  element("a", {href, download: `${name}.csv`}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** A table under its title. `records` gives the rows of its CSV file, the header first. */
function tableBlock({name, title, about, headings, rows, records, style = "figures", current}) {
  const body = rows.map((cells, place) => element("tr", {className: place === current ? "picked" : ""}, ...cells.map((cell, at) =>
    cell.tagName === "TD" ? cell : at ? element("td", {}, cell) : element("th", {scope: "row"}, cell))));
  const head = element("tr", {}, ...headings.map(text => element("th", {scope: "col"}, text)));
  const table = element("table", {className: style}, element("thead", {}, head), element("tbody", {}, ...body));
  const button = element("button", {type: "button", ariaLabel: `Save as CSV: ${title}`, onclick: () => save(name, records())}, "Save as CSV");
  return element("figure", {id: `table-${name}`}, element("h3", {}, title), caption(about),
    element("div", {className: "scroll", tabIndex: 0, role: "group", ariaLabel: title}, table), button);
}
