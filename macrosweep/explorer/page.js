"use strict";
// A point is a flat index into the arrays. Names from the store only ever become text nodes or pass `escaped`.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const OK = 1, ABSENT = -1;
const CLAIM_COLORS = ["#e6194b", "#000000", "#f58231", "#f032e6"];
const CLAIM_DASHES = ["solid", "dash", "dot"];

function unpacked(text, Type) {
  const bytes = atob(text), buffer = new Uint8Array(bytes.length);
  for (let at = 0; at < bytes.length; at++) buffer[at] = bytes.charCodeAt(at);
  return new Type(buffer.buffer);
}

// Plotly reads tags in its labels.
const escaped = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const printed = (number) => (Number.isFinite(number) ? String(Number(number.toPrecision(6))) : "undefined");

const statuses = unpacked(data.status, Int8Array);
const strides = data.shape.map((_, at) => data.shape.slice(at + 1).reduce((a, b) => a * b, 1));
const held = [...data.start];
for (const each of data.statistics) each.values = unpacked(each.values, Float64Array);
for (const each of data.claims) each.outcomes = unpacked(each.outcomes, Int8Array);
for (const each of Object.values(data.texts)) each.codes = unpacked(each.codes, Int32Array);
for (const axis of data.axes) {
  axis.places = Array.from(unpacked(axis.places, Float64Array));
  axis.edges = axis.edges && Array.from(unpacked(axis.edges, Float64Array));
}

const positionOf = (point, axis) => Math.floor(point / strides[axis.dimension]) % data.shape[axis.dimension];
const placeOf = (point, axis) => (axis ? axis.places[positionOf(point, axis)] : 0);
const valueText = (axis, position) => (axis.words ? axis.words[position] : printed(axis.places[position]));
const statistic = () => data.statistics[byId("statistic").value];
const chosen = (side) => data.axes[byId(side).value];
const shownClaims = () => data.claims.filter((claim) => claim.box.checked);

// The points that differ only along these dimensions, with the first of them changing slowest.
function slice(dimensions) {
  let points = [held.reduce((sum, position, at) => sum + (dimensions.includes(at) ? 0 : position * strides[at]), 0)];
  for (const at of dimensions) {
    points = points.flatMap((start) => Array.from({ length: data.shape[at] }, (_, step) => start + step * strides[at]));
  }
  return points;
}

// The lowest and highest value, over the whole page or over these points.
function span(points) {
  const values = statistic().values;
  let low = Infinity, high = -Infinity;
  for (const value of byId("fixed").checked ? values : points.map((point) => values[point])) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const room = low < high ? 0 : Math.abs(low) / 10 || 1;
  return low <= high ? [low - room, high + room] : [0, 1];
}

// Where the sign changes, white marks zero.
function colors([low, high]) {
  const zero = -low / (high - low);
  const colorscale = low < 0 && high > 0 ? [[0, "#2166ac"], [zero, "#f7f7f7"], [1, "#b2182b"]] : "Viridis";
  return { cmin: low, cmax: high, colorscale, colorbar: { title: { text: escaped(statistic().label), side: "right" } } };
}

function dots(points, x, heightOf, look) {
  const [across, up] = [points.map((point) => placeOf(point, x)), points.map(heightOf)];
  return { type: "scatter", mode: "markers", x: across, y: up, customdata: points, hoverinfo: "none", ...look };
}

// Points without a value are marked by their status.
function gaps(points, x, heightOf) {
  const blank = points.filter((point) => statuses[point] !== ABSENT && !Number.isFinite(statistic().values[point]));
  return [...new Set(blank.map((point) => statuses[point]))].map((code) => {
    const { label, color } = data.statuses[code], marked = blank.filter((point) => statuses[point] === code);
    const marker = { symbol: "x", color, size: points.length > 2000 ? 4 : 9 };
    return dots(marked, x, heightOf, { name: code === OK ? "undefined" : label, marker });
  });
}

// The sides shared by a cell where the claim holds and one where it fails.
function frontier(claim, rows, x, y) {
  const across = [], up = [];
  const turns = (a, b) => b !== undefined && claim.outcomes[a] >= 0 && claim.outcomes[a] + claim.outcomes[b] === 1 && claim.outcomes[b] >= 0;
  rows.forEach((row, j) => row.forEach((point, i) => {
    if (turns(point, row[i + 1])) {
      across.push(x.edges[i + 1], x.edges[i + 1], null);
      up.push(y.edges[j], y.edges[j + 1], null);
    }
    if (turns(point, rows[j + 1]?.[i])) {
      across.push(x.edges[i], x.edges[i + 1], null);
      up.push(y.edges[j + 1], y.edges[j + 1], null);
    }
  }));
  const line = { color: claim.color, dash: claim.dash, width: 3 };
  return { type: "scatter", mode: "lines", x: across, y: up, line, hoverinfo: "skip", name: `frontier of ${escaped(claim.text)}` };
}

function heatMap(points, x, y) {
  const width = x.places.length, values = statistic().values;
  const rows = y.places.map((_, row) => points.slice(row * width, (row + 1) * width));
  const z = rows.map((row) => row.map((point) => (Number.isFinite(values[point]) ? values[point] : null)));
  const cells = { type: "heatmap", x: x.edges, y: y.edges, z, customdata: rows, coloraxis: "coloraxis", hoverinfo: "none" };
  const marks = gaps(points, x, (point) => placeOf(point, y));
  return [cells, ...marks, ...shownClaims().map((claim) => frontier(claim, rows, x, y))];
}

// With one axis the statistic is the height. Points off a grid have no frontier, so failures get a ring.
function scatter(points, x, y) {
  const values = statistic().values, floor = span(points)[0];
  const heightOf = (point) => (y ? placeOf(point, y) : Number.isFinite(values[point]) ? values[point] : floor);
  const known = points.filter((point) => Number.isFinite(values[point]));
  const marker = { size: 9, color: known.map((point) => values[point]), coloraxis: "coloraxis", line: { width: 0.5, color: "#777" } };
  const line = { mode: "lines+markers", line: { color: "#0072b2" }, y: points.map((point) => values[point]) };
  const isLine = !y && x?.edges && !x.words;
  const main = dots(isLine ? points : known, x, heightOf, { showlegend: false, ...(y ? { marker } : isLine ? line : {}) });
  const rings = shownClaims().map((claim) =>
    dots(points.filter((point) => claim.outcomes[point] === 0), x, heightOf, {
      name: `fails: ${escaped(claim.text)}`,
      marker: { symbol: "circle-open", size: 15, color: claim.color },
    }));
  return [main, ...gaps(points, x, heightOf), ...rings];
}

function side(axis) {
  if (!axis) return { visible: false };
  const look = { title: { text: escaped(axis.label) }, type: axis.isLog ? "log" : "linear", automargin: true, zeroline: false };
  if (!axis.words && axis.places.length > 12) return look;
  const step = Math.ceil(new Set(axis.places).size / 30);
  const ticks = [...new Map(axis.places.map((place, at) => [place, escaped(valueText(axis, at))]))].filter((_, at) => at % step === 0);
  return { ...look, tickvals: ticks.map(([place]) => place), ticktext: ticks.map(([, text]) => text) };
}

function draw() {
  const x = chosen("x"), y = chosen("y") === x ? undefined : chosen("y");
  const dimensions = [...new Set([y, x].filter(Boolean).map((axis) => axis.dimension))];
  const points = slice(dimensions), [low, high] = span(points), margin = (high - low) / 20;
  sliders.forEach((slider, at) => { slider.style.display = dimensions.includes(at) || data.shape[at] < 2 ? "none" : ""; });
  const height = { title: { text: escaped(statistic().label) }, range: [low - margin, high + margin], automargin: true };
  const layout = {
    xaxis: side(x),
    yaxis: y ? side(y) : height,
    coloraxis: colors([low, high]),
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    margin: { t: 60 },
    hovermode: "closest",
    font: { size: 14 },
  };
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]] };
  return Plotly.react("plot", x?.edges && y?.edges ? heatMap(points, x, y) : scatter(points, x, y), layout, config);
}

function describe(point) {
  if (statuses[point] === ABSENT) return "not in the selection";
  const others = data.statistics.filter((each) => each !== statistic()).slice(0, 4);
  const values = statuses[point] === OK ? [statistic(), ...others] : [];
  return [
    ...data.axes.map((axis) => `${axis.name} = ${valueText(axis, positionOf(point, axis))}`),
    `status: ${data.statuses[statuses[point]].label}`,
    ...Object.entries(data.texts).map(([name, { codes, texts }]) => texts[codes[point]] && `${name}: ${texts[codes[point]]}`),
    ...values.map((each) => `${each.name} = ${printed(each.values[point])}`),
    ...shownClaims().map((claim) => `${["not tested", "fails", "holds"][claim.outcomes[point] + 1]}: ${claim.text}`),
  ].filter(Boolean).join("\n");
}

function showPoint({ points, event }) {
  const tip = byId("point");
  tip.textContent = describe(points[0].customdata);
  tip.hidden = false;
  tip.style.left = tip.style.top = 0;
  tip.style.left = `${Math.max(0, event.clientX + (event.clientX > innerWidth - tip.offsetWidth - 30 ? -tip.offsetWidth - 16 : 16))}px`;
  tip.style.top = `${Math.max(0, Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 8))}px`;
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// A slider moves along one dimension, so along the cases it names their parameters too.
function makeSlider(size, at) {
  const [first, ...others] = data.axes.filter((axis) => axis.dimension === at);
  const [value, detail] = [element("output"), element("small")];
  const input = element("input", { type: "range", name: first.name, min: 0, max: size - 1, value: held[at] });
  const show = () => {
    value.textContent = valueText(first, held[at]);
    detail.textContent = others.map((axis) => `${axis.name} = ${valueText(axis, held[at])}`).join(", ");
  };
  input.oninput = () => { held[at] = Number(input.value); show(); draw(); };
  show();
  return element("label", {}, `${first.label}: `, value, input, detail);
}

const sliders = data.shape.map(makeSlider);
byId("sliders").append(...sliders);
byId("notes").append(...data.notes.map((note) => element("p", {}, note)));
byId("statistic").append(...data.statistics.map((each, at) => new Option(`${each.name}: ${each.label}`, at)));
byId("y").append(new Option("the statistic", -1));
["x", "y"].forEach((id, order) => {
  byId(id).append(...data.axes.map((axis, at) => new Option(axis.label, at, false, axis.name === data.shown[order])));
});
if (data.claims.length) byId("claims").append(element("h2", {}, "Claims"));
data.claims.forEach((claim, at) => {
  claim.color = CLAIM_COLORS[at % CLAIM_COLORS.length];
  claim.dash = CLAIM_DASHES[at % CLAIM_DASHES.length];
  claim.box = element("input", { type: "checkbox", checked: true, onchange: draw });
  byId("claims").append(element("label", {}, claim.box, ` ${claim.text}`, element("small", {}, claim.summary)));
});
for (const id of ["statistic", "x", "y", "fixed"]) byId(id).onchange = draw;
draw().then((plot) => {
  plot.on("plotly_hover", showPoint);
  plot.on("plotly_unhover", () => { byId("point").hidden = true; });
});
