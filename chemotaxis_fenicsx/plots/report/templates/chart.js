// A result against a varied key, with a curve for each combination of the other keys.

const sweep = JSON.parse(document.getElementById("sweep").textContent);
const [choices, result, key, logX, logY, chart, legend] = [
  "choices", "result", "key", "log-x", "log-y", "chart", "legend",
].map((id) => document.getElementById(id));
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#6a3d9a", "#8c564b", "#333"];
const DASHES = ["", "7 4", "2 3"];
const MOST_IN_LEGEND = COLOURS.length * DASHES.length;
const LETTER = 7.5; // The width of a letter in a label, in pixels.

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function settings(run, leftOut) {
  const all = sweep.keys.map((name, n) => `${name} = ${run.labels[n]}`);
  return all.filter((_, n) => n !== leftOut).join(", ");
}

function stroke(n) {
  const dashes = DASHES[Math.floor(n / COLOURS.length) % DASHES.length];
  return { color: COLOURS[n % COLOURS.length], "stroke-dasharray": dashes || "none" };
}

function dot(parent, cx, cy, isDoubtful) {
  return add(parent, "circle", { cx, cy, r: 4, class: isDoubtful ? "point open" : "point" });
}

function cross(parent, x, y) {
  return add(parent, "path", { d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`, class: "cross" });
}

function explain(words, attributes, mark) {
  const item = legend.appendChild(document.createElement("li"));
  if (mark) mark(add(item, "svg", { width: 28, height: 12, ...attributes }));
  item.append(words);
}

function scaleOf(values, box, count) {
  box.disabled = !values.length || values.some((value) => !(value > 0));
  return box.checked && !box.disabled ? logScale(values, count) : linearScale(values, count);
}

// Draws the axes, and returns the functions from values to pixels.
function drawAxes(svg, width, height, across, up) {
  const left = 32 + LETTER * Math.max(...up.ticks.map(([, label]) => label.length));
  const [right, top, bottom] = [width - 12, 8, height - 64];
  const x = (value) => left + (right - left) * across.at(value);
  const y = (value) => bottom - (bottom - top) * up.at(value);
  const room = Math.max(8, Math.floor((right - left) / across.ticks.length / LETTER));
  for (const [value, label] of across.ticks) {
    const short = across.hasWords && label.length > room ? `${label.slice(0, room - 1)}…` : label;
    add(svg, "path", { d: `M${x(value)} ${top}V${bottom}`, class: "rule" });
    add(svg, "text", { x: x(value), y: bottom + 34, class: "tick across" }, short);
  }
  for (const [value, label] of up.ticks) {
    add(svg, "path", { d: `M${left} ${y(value)}H${right}`, class: "rule" });
    add(svg, "text", { x: left - 6, y: y(value) + 4, class: "tick up" }, label);
  }
  add(svg, "path", { d: `M${left} ${top}V${bottom}H${right}`, class: "axis" });
  add(svg, "text", { x: (left + right) / 2, y: height - 6, class: "name" }, key.value);
  const upright = `translate(14 ${(top + bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: upright, class: "name" }, result.value);
  return { x, y, bottom };
}

function draw() {
  const [column, varied] = [result.selectedIndex, key.selectedIndex];
  const hasWords = sweep.runs.some((run) => run.places[varied] === null);
  const place = (run) => (hasWords ? run.labels : run.places)[varied];
  const value = (run) => (run.grade === "bad" ? null : run.results[column]);
  const width = Math.max(chart.clientWidth, 300);
  const height = Math.min(440, Math.max(320, 0.6 * width));
  const [places, count] = [sweep.runs.map(place), Math.max(3, Math.floor(width / 130))];
  logX.disabled = true;
  const across = hasWords ? categoryScale(places, count) : scaleOf(places, logX, count);
  const up = scaleOf(sweep.runs.map(value).filter((number) => number !== null), logY, 6);

  chart.replaceChildren();
  legend.replaceChildren();
  const purpose = { role: "img", "aria-label": `${result.value} against ${key.value}` };
  const svg = add(chart, "svg", { viewBox: `0 0 ${width} ${height}`, ...purpose });
  const { x, y, bottom } = drawAxes(svg, width, height, { ...across, hasWords }, up);
  const curves = new Map(sweep.runs.map((run) => [settings(run, varied), []]));
  for (const run of sweep.runs) curves.get(settings(run, varied)).push(run);

  [...curves].forEach(([name, runs], n) => {
    const group = add(svg, "g", { class: "curve", ...stroke(n) });
    const line = add(group, "path", { class: "line" });
    let [path, pen] = ["", "M"];
    for (const run of runs.sort((a, b) => x(place(a)) - x(place(b)))) {
      const [at, number] = [x(place(run)), value(run)];
      const isDoubtful = run.grade === "doubt";
      const mark = number === null ? cross(group, at, bottom + 11) : dot(group, at, y(number), isDoubtful);
      const outcome = number === null ? "no value" : written(number);
      add(mark, "title", {}, `${run.run}: ${settings(run)}\n${run.ending}, ${outcome}`);
      if (number !== null) path += `${pen}${at} ${y(number)}`;
      pen = number === null ? "M" : "L";
    }
    line.setAttribute("d", path);
    if (name && n < MOST_IN_LEGEND) {
      explain(name, stroke(n), (icon) => add(icon, "path", { d: "M0 6H28", class: "line" }));
    }
  });
  if (curves.size > MOST_IN_LEGEND) explain(`and ${curves.size - MOST_IN_LEGEND} more curves`);
  if (svg.querySelector(".open")) explain("stopped early", {}, (icon) => dot(icon, 14, 6, true));
  if (svg.querySelector(".cross")) explain("failed, or has no value", {}, (icon) => cross(icon, 14, 6));
}

// On paper the table has room for a few results only, and the chosen one must be among them.
function markColumn() {
  const before = sweep.keys.length + 2;
  const cells = (which) => `#runs tr > :nth-child(${which})`;
  const chosen = cells(before + result.selectedIndex + 1);
  marking.textContent = `${chosen} { background: var(--chosen) }
    @media print { ${cells(`n + ${before + 6}`)} { display: none } ${chosen} { display: table-cell } }`;
}

function update() {
  draw();
  markColumn();
}

const marking = document.head.appendChild(document.createElement("style"));
const numeric = sweep.keys.findIndex((_, n) => sweep.runs.every((run) => run.places[n] !== null));
key.selectedIndex = Math.max(numeric, 0);
choices.hidden = false;
choices.addEventListener("change", update);
window.addEventListener("resize", draw);
update();
