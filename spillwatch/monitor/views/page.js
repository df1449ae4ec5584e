"use strict";
// Draws the charts from the figures that packing.py has packed.

const INK = "#1c2430", BLUE = "#0072b2", ORANGE = "#d55e00", GREY = "#8d97a5";
const MOST_ROWS = 40, MOST_COLUMNS = 300, SPLIT_DAYS = 30, Z90 = 1.645;
const element = (id) => document.getElementById(id);
// Plotly reads tags and entities in any text that it is given.
const plain = (text) => text.replace(/[&<>]/g, (char) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[char]);

async function unpack(table) {
  const text = atob(table.packed), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4, values = new Float64Array(size), days = table.dates.length;
  for (let i = 0, value = 0; i < size; i++) {
    const word = planes[i] | (planes[size + i] << 8) | (planes[2 * size + i] << 16) | (planes[3 * size + i] << 24);
    value += (word >>> 1) ^ -(word & 1);
    values[i] = value === table.missing ? NaN : value / table.unit;
  }
  // The last `count` dates of one column and subject.
  table.series = (column, subject, count = days) => {
    const end = (table.columns.indexOf(column) * table.subjects.length + subject + 1) * days;
    return Array.from(values.subarray(end - Math.min(count, days), end));
  };
  return table;
}

function draw(id, traces, layout = {}) {
  const base = {
    margin: { l: 40, r: 10, t: 26, b: 30 },
    font: { family: "system-ui, sans-serif", size: 11, color: INK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { type: "date", showgrid: false, hoverformat: "%Y-%m-%d" },
    yaxis: { hoverformat: ".2f", gridcolor: "#e4e8ed" },
    hovermode: "x unified",
    dragmode: false,
    showlegend: true,
  };
  return Plotly.react(id, traces, { ...base, ...layout }, { displayModeBar: false, responsive: true });
}

const line = (name, x, y, style = {}) => ({ name, x, y, mode: "lines", line: { width: 1.5, color: BLUE, ...style } });
const dots = (name, x, y, marker) => ({ name, x, y, mode: "markers", marker });

function band(x, low, high) {
  const known = x.map((_, i) => i).filter((i) => !isNaN(low[i]));
  const edge = { x: known.map((i) => x[i]), mode: "lines", line: { width: 0 }, showlegend: false };
  return [
    { ...edge, name: "low", y: known.map((i) => low[i]) },
    { ...edge, name: "high", y: known.map((i) => high[i]), fill: "tonexty", fillcolor: "rgba(0,114,178,0.16)" },
  ];
}

// A dotted line where the published figures begin.
function boundary(table, dates, at = (i) => dates[i]) {
  const first = table.series("published", 0, dates.length).indexOf(1);
  const x = at(first), style = { dash: "dot", width: 1, color: INK };
  return first > 0 ? [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: style }] : [];
}

function drawHeat(table, episodes) {
  const kind = element("heat-kind").value, dates = table.dates.slice(-Number(element("span").value));
  const names = table.subjects.slice(0, MOST_ROWS), width = Math.ceil(dates.length / MOST_COLUMNS);
  // A column of several days shows the most extreme, so that no single day is lost.
  const columns = (values, pick) =>
    Array.from({ length: Math.ceil(values.length / width) }, (_, i) => pick(values.slice(i * width, (i + 1) * width)));
  const extreme = (some) => some.reduce((a, b) => (isNaN(a) || Math.abs(b) > Math.abs(a) ? b : a));
  const x = columns(dates, (some) => some[0]), marked = new Set(episodes);
  const struck = columns(dates, (some) => some.some((day) => marked.has(day)));
  const scale = kind === "effect"
    ? { zmin: -2, zmax: 2, colorscale: [[0, "#7f2704"], [0.25, "#e6781e"], [0.5, "#fff"], [0.75, "#7db8dc"], [1, "#2171b5"]] }
    : { zmin: 0, zmax: 1, colorscale: [[0, "#fff"], [0.5, "#d3e3f1"], [0.8, "#4a90c4"], [1, "#08306b"]] };
  const heat = {
    type: "heatmap", x, y: names.map((_, row) => row), ...scale,
    z: names.map((_, row) => columns(table.series(kind, row, dates.length), extreme)),
    text: names.map((name) => x.map(() => plain(name))),
    hovertemplate: "%{text}, %{x}: %{z:.2f}<extra></extra>", colorbar: { thickness: 10, outlinewidth: 0 },
  };
  const days = x.filter((_, i) => struck[i]);
  const marks = { ...dots("episode", days, days.map(() => -1.1), { symbol: "triangle-down", size: 8, color: INK }), hoverinfo: "x", cliponaxis: false };
  element("heat").style.height = `${80 + 15 * names.length}px`;
  element("heat-note").textContent =
    (width > 1 ? `A column is the most extreme of ${width} days. ` : "") +
    (names.length < table.subjects.length ? `These are the ${names.length} markets of most concern.` : "");
  const ticks = x.filter((_, i) => i % Math.ceil(x.length / Math.max(element("heat").clientWidth / 130, 2)) === 0);
  const ticktext = names.map((name) => plain(name.length > 26 ? `${name.slice(0, 25)}…` : name));
  return draw("heat", [heat, marks], {
    showlegend: false, hovermode: "closest", margin: { l: 40, r: 10, t: 4, b: 30 },
    xaxis: { type: "category", tickvals: ticks, tickangle: 0, showgrid: false, range: [-0.5, x.length - 0.5] },
    yaxis: { tickvals: heat.y, ticktext, range: [names.length - 0.5, -1.8], automargin: true, showgrid: false, zeroline: false },
    shapes: boundary(table, dates, (i) => Math.floor(i / width) - 0.5),
  });
}

function drawMarket(table) {
  const market = Number(element("market").value), dates = table.dates.slice(-Number(element("span").value));
  const series = (column, count = dates.length) => table.series(column, market, count);

  const recent = dates.slice(-SPLIT_DAYS), [whole, normal, excess] = ["return", "normal_exposure", "effect"].map((c) => series(c, recent.length));
  const bar = (name, y, marker) => ({ type: "bar", name, x: recent, y, marker });
  const split = draw("split", [
    bar("normal exposure", normal, { color: "#7db8dc" }),
    bar("excess exposure", excess, { color: "#a8330a" }),
    bar("its own", whole.map((value, i) => value - normal[i] - excess[i]), { color: "#e4e8ed", pattern: { shape: "/", size: 4, fgcolor: GREY } }),
    dots("return", recent, whole, { color: INK, size: 5 }),
  ], {
    barmode: "relative", shapes: boundary(table, recent, (i) => i - 0.5),
    xaxis: { type: "category", tickvals: recent.filter((_, i) => (recent.length - i) % 10 === 3), tickangle: 0 },
  });

  const returns = series("return"), limits = series("var").map((value) => -value);
  const hits = dates.map((_, i) => i).filter((i) => returns[i] < limits[i]);
  const breaches = draw("breaches", [
    line("return", dates, returns, { color: GREY, width: 1 }),
    { ...line("VaR", dates, limits, { shape: "hvh" }), connectgaps: true },
    dots("breach", hits.map((i) => dates[i]), hits.map((i) => returns[i]), { symbol: "x", size: 9, color: ORANGE }),
  ]);

  const published = series("published");
  const banded = ["loading", "integration"].map((name) => {
    const mean = series(name), spread = series(`${name}_sd`);
    const edge = (sign) => mean.map((value, i) => value + sign * Z90 * spread[i])
      .map((value) => (name === "integration" ? Math.min(Math.max(value, 0), 1) : value));
    const only = (kind) => mean.map((value, i) => (published[i] === kind ? value : NaN));
    return draw(name, [
      ...band(dates, edge(-1), edge(1)),
      line("smoothed", dates, only(0), { dash: "dash" }),
      { ...line("published", dates, only(1), { color: INK }), mode: "lines+markers", marker: { size: 3 } },
    ], { shapes: boundary(table, dates) });
  });
  return Promise.all([split, breaches, ...banded]);
}

function drawModel(name, table) {
  const series = (column) => table.series(column, Number(element(`subject-${name}`).value));
  // A published value has a band of its own, which is wider than the smoothed one of its date.
  const issued = series("value_published"), kept = table.dates.map((_, i) => i).filter((i) => !isNaN(issued[i]));
  const pick = (values) => kept.map((i) => values[i]), days = pick(table.dates);
  const [low, high] = ["low_published", "high_published"].map((column) => pick(series(column)));
  const bars = {
    ...line("its band", days.flatMap((day) => [day, day, day]), days.flatMap((_, i) => [low[i], high[i], NaN]), { color: GREY, width: 1 }),
    hoverinfo: "skip", visible: high.some((value) => !isNaN(value)),
  };
  return draw(`chart-${name}`, [
    ...band(table.dates, series("low"), series("high")),
    line("smoothed", table.dates, series("value")),
    bars,
    dots("published", days, pick(issued), { color: INK, size: 5, symbol: "diamond" }),
  ]);
}

// Draws now, and again when one of the controls changes.
function controlled(ids, redraw) {
  for (const id of ids) element(id).addEventListener("change", redraw);
  return redraw();
}

async function main() {
  const { contagion, ...others } = JSON.parse(element("charts").textContent);
  if (contagion) {
    const table = await unpack(contagion);
    await controlled(["heat-kind", "span"], () => drawHeat(table, table.episodes));
    await controlled(["market", "span"], () => drawMarket(table));
  }
  for (const [name, packed] of Object.entries(others)) {
    const table = await unpack(packed);
    await controlled([`subject-${name}`], () => drawModel(name, table));
  }
  document.body.dataset.drawn = Math.round(performance.now());
}

// On paper nothing can be unfolded, and the charts must fit the sheet's width.
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((one) => (one.open = true)));
matchMedia("print").addEventListener("change", () =>
  document.querySelectorAll(".chart.js-plotly-plot").forEach((chart) => Plotly.relayout(chart, { autosize: true })));
main();
