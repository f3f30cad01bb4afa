// Charts of panels that share an axis. A panel has points (x, y), fits and breaks, all in the axis' numbers.

const COLOURS = { data: "#8aa4bd", fit: "#12355b", final: "#d1495b", open: "#d98a00", grid: "#e9edf1" };
const PANEL_HEIGHT = 130;
const BUCKETS = 1000; // about one per pixel
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false };

// Plotly reads some HTML in its labels.
const asText = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

// Enough digits to tell a value from one that is `apart` away.
function formatNumber(value, apart) {
  const digits = 2 + Math.max(1, Math.floor(Math.log10(Math.abs(value / apart) || 1)));
  const rounded = Number(value.toPrecision(Math.min(digits, 10)));
  return Math.abs(rounded) >= 1e15 ? rounded.toExponential() : String(rounded);
}

function firstAtLeast(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The points in view: of too many, the least and greatest of each run, so that no spike is lost.
function visiblePoints({ x, y }, [from, to], dotted) {
  const start = Math.max(firstAtLeast(x, from) - 1, 0);
  const stop = Math.min(firstAtLeast(x, to) + 1, x.length);
  const run = Math.ceil((stop - start) / BUCKETS);
  const kept = [];
  for (let first = start; first < stop; first += run) {
    const end = Math.min(first + run, stop);
    const chosen = new Set();
    let [least, greatest] = [first, first];
    for (let i = first; i < end; i++) {
      if (y[i] < y[least]) least = i;
      if (y[i] > y[greatest]) greatest = i;
      if (dotted && (i - first) % Math.ceil(run / 2) === 0) chosen.add(i);
    }
    kept.push(...[...chosen.add(least).add(greatest)].sort((a, b) => a - b));
  }
  return kept;
}

// All values, but for those so wild that they would flatten the rest.
function valueRange(values, levels, reach) {
  const sorted = Float64Array.from(values).sort();
  if (!sorted.length) return [0, 1];
  const margin = Math.floor(0.02 * sorted.length);
  let low = levels.reduce((a, b) => Math.min(a, b), sorted[margin]);
  let high = levels.reduce((a, b) => Math.max(a, b), sorted[sorted.length - 1 - margin]);
  const limit = reach * (high - low) || Infinity;
  const tame = sorted.filter((value) => value >= low - limit && value <= high + limit);
  [low, high] = [Math.min(low, tame[0]), Math.max(high, tame[tame.length - 1])];
  const pad = 0.07 * (high - low) || 0.01 * Math.abs(high) || 1;
  return [low - pad, high + pad];
}

// A line is not drawn across a silence.
function withGaps(rows, x) {
  const steps = Float64Array.from(rows.slice(1), (row, i) => x[row] - x[rows[i]]).sort();
  const silence = 10 * steps[Math.floor(0.9 * steps.length)] || Infinity;
  return rows.flatMap((row, i) => (i && x[row] - x[rows[i - 1]] > silence ? [null, row] : [row]));
}

function strokes(shapes, axis, style) {
  const points = shapes.flatMap((shape) => [...shape, null]);
  const [x, y] = [points.map((p) => p && axis.toPlot(p[0])), points.map((p) => p && p[1])];
  return { x, y, mode: "lines", hoverinfo: "skip", ...style };
}

function dataTraces(panel, rows, [low, high], axis) {
  const points = (chosen, style) => ({
    x: chosen.map((i) => (i === null ? null : axis.toPlot(panel.x[i]))),
    y: chosen.map((i) => (i === null ? null : Math.min(Math.max(panel.y[i], low), high))),
    text: chosen.map((i) => (i === null ? "" : `${asText(axis.label(panel.x[i]))}<br>${panel.y[i]}`)),
    hoverinfo: "text",
    ...style,
  });
  const marker = { color: COLOURS.data, size: axis.dotted && rows.length > 1500 ? 2.5 : 4 };
  const mode = axis.dotted ? "markers" : rows.length < 100 ? "lines+markers" : "lines";
  const wild = rows.filter((i) => panel.y[i] < low || panel.y[i] > high);
  const symbol = wild.map((i) => (panel.y[i] < low ? "triangle-down" : "triangle-up"));
  return [
    points(axis.dotted ? rows : withGaps(rows, panel.x), { name: "data", mode, marker, line: { color: COLOURS.data, width: 1 } }),
    points(wild, { name: "wild", mode: "markers", cliponaxis: false, marker: { color: COLOURS.fit, size: axis.dotted ? 6 : 9, symbol } }),
  ];
}

function fitTraces(fits, axis) {
  return [false, true].map((provisional) => {
    const lines = fits.filter((fit) => fit.provisional === provisional);
    const line = { color: COLOURS.fit, width: axis.dotted ? 3 : 2, dash: provisional ? "6px,3px" : "solid" };
    return strokes(lines.map((fit) => [[fit.start, fit.first], [fit.end, fit.last]]), axis, { name: "fit", line });
  });
}

function breakTraces(panel, breaks, [low, high], axis) {
  const fade = Math.max(0.1, Math.min(1, Math.sqrt((axis.dotted ? 4 : 20) / breaks.length))); // a thicket would hide the data
  return [false, true].flatMap((provisional) => {
    const color = provisional ? COLOURS.open : COLOURS.final;
    const chosen = breaks.filter((item) => item.provisional === provisional);
    const isOwn = (item) => item.top_column === panel.column || item.top_column === null;
    const lines = (items, opacity) =>
      strokes(items.map(({ at }) => [[at, low], [at, high]]), axis, {
        name: provisional ? "provisional break" : "break",
        opacity: opacity * fade,
        line: { color, width: 1.3, dash: provisional ? "5px,3px" : "solid" },
      });
    const boxes = chosen.map((item) => [[item.low, low], [item.low, high], [item.high, high], [item.high, low]]);
    const handles = {
      name: "handle",
      x: chosen.map(({ at }) => axis.toPlot(at)),
      y: chosen.map(() => high),
      text: chosen.map((item) => describeBreak(item, axis)),
      mode: "markers",
      hoverinfo: "text",
      cliponaxis: false,
      marker: { color, size: fade < 1 ? 4 : 7, opacity: chosen.map((item) => (isOwn(item) ? 1 : 0.35)) },
    };
    const shade = { name: "interval", fill: "toself", fillcolor: color, opacity: 0.18 * fade, line: { width: 0 } };
    return [strokes(boxes, axis, shade), lines(chosen, 0.35), lines(chosen.filter(isOwn), 1), handles];
  });
}

function formatChange({ before, after, effect }) {
  if (before === null || after === null) return "";
  const apart = (after - before) / Math.min(1, Math.abs(effect) || 1) || before; // the change, or the noise if that is more
  return `${formatNumber(before, apart)} → ${formatNumber(after, apart)}`;
}

function describeBreak(item, axis) {
  return [
    `${item.provisional ? "provisional " : ""}${item.kind} break at ${axis.label(item.at)}`,
    item.top_column === null ? "" : `${item.top_column}: ${formatChange(item)}`,
    item.confidence === null ? "" : `confidence ${item.confidence}`,
    `90% interval: ${axis.label(item.low)} to ${axis.label(item.high)}`,
  ].filter(Boolean).map(asText).join("<br>");
}

const chartHeight = (panels) => 50 + Math.max(230, PANEL_HEIGHT * panels);

function baseLayout(height, axis, range) {
  return {
    height,
    margin: { l: 64, r: 18, t: 24, b: 40 },
    font: { family: "system-ui, sans-serif", size: 11, color: "#5d6b79" },
    hoverlabel: { bgcolor: "white", font: { color: "#1c2733" }, align: "left" },
    showlegend: false,
    annotations: [],
    xaxis: { range: range.map(axis.toPlot), zeroline: false, gridcolor: COLOURS.grid, ...axis.layout(range) },
  };
}

// Draws `panels` into `element`, and gives a function that zooms to a range, or with none to all.
function drawChart(element, panels, axis) {
  const ends = panels.flatMap(({ x, fits }) => [x[0], x.at(-1), fits[0]?.start, fits.at(-1)?.end]).filter(Number.isFinite);
  const [first, last] = axis.whole ?? [Math.min(...ends), Math.max(...ends)];
  const whole = first < last ? [first, last] : [first - 1, first + 1];

  function show(range = whole) {
    const layout = baseLayout(chartHeight(panels.length), axis, range);
    const traces = panels.flatMap((panel, place) => {
      const rows = visiblePoints(panel, range, axis.dotted);
      const fits = panel.fits.filter((fit) => fit.end >= range[0] && fit.start <= range[1]);
      const breaks = panel.breaks.filter((item) => item.at >= range[0] && item.at <= range[1]);
      const levels = fits.map((fit) => (fit.first + fit.last) / 2).filter((level) => !axis.dotted || Math.abs(level) < 3);
      const limits = valueRange(rows.map((i) => panel.y[i]), levels, axis.dotted ? 0.5 : 4);
      const [id, top] = [place ? place + 1 : "", 1 - place / panels.length];
      const domain = [Math.max(0, top - (place + 1 < panels.length ? 0.8 : 1) / panels.length), top];
      layout[`yaxis${id}`] = { domain, range: limits, fixedrange: true, zeroline: false, gridcolor: COLOURS.grid, nticks: 5 };
      layout.xaxis.anchor = `y${id}`;
      layout.annotations.push({
        text: asText(panel.column), xref: "paper", yref: "paper", x: 0, y: top,
        xanchor: "left", yanchor: "bottom", yshift: 3, showarrow: false, font: { color: "#1c2733", size: 12 },
      });
      const drawn = [...dataTraces(panel, rows, limits, axis), ...fitTraces(fits, axis), ...breakTraces(panel, breaks, limits, axis)];
      return drawn.filter((trace) => trace.x.length).map((trace) => ({ ...trace, yaxis: `y${id}` }));
    });
    return Plotly.react(element, traces, layout, CONFIG);
  }

  show();
  element.on("plotly_relayout", (change) => {
    if (change["xaxis.autorange"]) show();
    else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) show(element.layout.xaxis.range.map(axis.fromPlot));
  });
  return show;
}

// A row per sample. Each cell has the level in it that is furthest from the usual, so that a focal change shows.
function drawCohort(element, samples, axis, onClick) {
  const cells = Math.max(100, Math.min(BUCKETS, Math.floor(3e5 / samples.length)));
  const width = axis.whole[1] / cells;
  const levels = samples.flatMap(({ fits }) => fits.map((fit) => fit.first)).sort((a, b) => a - b);
  const usual = levels[0] < 0 ? 0 : levels[levels.length >> 1];
  const z = samples.map(({ fits }) => {
    const row = Array(cells).fill(null);
    for (const { start, end, first } of fits) {
      for (let cell = Math.floor(start / width); cell <= Math.min(end / width, cells - 1); cell++) {
        if (row[cell] === null || Math.abs(first - usual) > Math.abs(row[cell] - usual)) row[cell] = first;
      }
    }
    return row;
  });
  const layout = baseLayout(70 + Math.min(500, Math.max(90, 18 * samples.length)), axis, axis.whole);
  const labelled = samples.map((_, i) => i).filter((i) => i % Math.ceil(samples.length / 36) === 0);
  const ticktext = labelled.map((i) => asText(samples[i].name.slice(-30)));
  layout.yaxis = { autorange: "reversed", tickvals: labelled, ticktext, automargin: true, showgrid: false, zeroline: false };
  const reach = usual || 1;
  const heatmap = {
    type: "heatmap", z, x0: width / 2, dx: width, zmin: usual - reach, zmax: usual + reach, hoverongaps: false,
    colorscale: [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b2182b"]],
    colorbar: { thickness: 10, outlinewidth: 0 },
    text: samples.map(({ name }) => Array(cells).fill(asText(name))),
    hovertemplate: "%{text}<br>level %{z:.2f}<extra></extra>",
  };
  Plotly.newPlot(element, [heatmap], layout, { ...CONFIG, doubleClick: "reset" });
  element.on("plotly_click", ({ points: [point] }) => onClick(point.y, point.x));
}
