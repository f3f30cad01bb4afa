// Charts. uPlot has the scales, axes, lines and cursor; fits, marks and states are painted over it.

const FONT = "11px system-ui, sans-serif";
const RIGHT = 8; // pixels beside a chart, as beside a lane
const NO_COPIES = -4; // a log2 ratio below this says no more
const colours = {};

const colourOf = (event) => colours[event.group === "call" ? event.kind : event.group];
// Where an event lies. A break lies at its time, however wide its interval.
const placeOf = (event) => (["alarm", "routine"].includes(event.group) ? { low: event.at, high: event.at } : event);
const stateColour = (state) => colours[state] ?? colours.states[(state.at(-1).charCodeAt(0) - 65) % colours.states.length];

// Paints in CSS pixels. `x` and `y` place values.
class Brush {
  constructor(context, width, height, [from, to], y) {
    Object.assign(this, { context, width, height, y, x: (value) => ((value - from) / (to - from)) * width });
    context.font = FONT;
    context.textBaseline = "middle";
  }

  rect(colour, alpha, ...box) {
    Object.assign(this.context, { fillStyle: colour, globalAlpha: alpha }).fillRect(...box);
  }

  // From one x to another, but at least so many pixels wide.
  span(colour, alpha, from, to, top, height, least = 0) {
    const [left, right] = [from, to].map((value) => clamp(this.x(value), -9, this.width + 9));
    const width = Math.max(right - left, least);
    this.rect(colour, alpha, (left + right - width) / 2, top, width, height);
  }

  line(colour, alpha, lineWidth, points, dash = []) {
    const context = Object.assign(this.context, { strokeStyle: colour, globalAlpha: alpha, lineWidth });
    context.setLineDash(dash);
    context.beginPath();
    points.forEach((point) => context.lineTo(...point));
    context.stroke();
  }

  text(colour, text, x, y, textAlign = "center") {
    Object.assign(this.context, { fillStyle: colour, globalAlpha: 1, textAlign }).fillText(text, x, y);
  }

  // Only if it is clear of the labels that were placed before it.
  label(colour, text, x, y, taken) {
    const half = this.context.measureText(text).width / 2 + 4;
    const middle = clamp(x, half - 4, this.width - half + 4);
    if (2 * half > this.width || taken.some(([left, right]) => middle + half > left && middle - half < right)) return false;
    taken.push([middle - half, middle + half]);
    this.text(colour, text, middle, y);
    return true;
  }
}

// Calls `draw` whenever the element's width or the view changes, while it is on the page.
function redrawn(element, view, draw) {
  let width = 0;
  const redraw = () => element.clientWidth && draw((width = element.clientWidth));
  const onResize = () => (element.isConnected ? element.clientWidth !== width && redraw() : element.chart?.destroy());
  new ResizeObserver(onResize).observe(element);
  view?.follow(redraw);
  return element;
}

function strip(span, paint, view) {
  const canvas = make("canvas", { className: "strip", ariaHidden: "true" });
  return redrawn(canvas, view, (width) => {
    const height = canvas.clientHeight;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    paint(new Brush(context, width, height, span()));
  });
}

// `frame()` gives the data and the range of y for the view. A chart with no `yAxis` is a bare little picture.
function plot({ view, axis, height, series = [], yAxis, yScale, hasTicks, top = 6, frame, under, over, onHover, onClick }) {
  const element = make("div", { className: "plot" });
  const total = height + (hasTicks ? (axis.has_dates ? 36 : 24) : 0);
  element.style.minHeight = `${total}px`;
  let chart, range;

  const painter = (paint) => () => {
    const { ctx, bbox } = chart;
    const ratio = uPlot.pxRatio;
    ctx.save();
    ctx.setTransform(ratio, 0, 0, ratio, bbox.left, bbox.top);
    ctx.beginPath();
    ctx.rect(0, -top, bbox.width / ratio, bbox.height / ratio + top + 4);
    ctx.clip();
    paint(new Brush(ctx, bbox.width / ratio, bbox.height / ratio, view.span, (y) => chart.valToPos(clamp(y, ...range), "y")));
    ctx.restore();
  };
  function background(brush) {
    for (const edge of axis.edges) brush.span("#c5cdd6", 1, edge, edge, 0, brush.height, 1);
    under?.(brush);
  }
  function selected({ select: { left, width } }) {
    if (width > 4) view.show([left, left + width].map((x) => chart.posToVal(x, "x")));
    chart.setSelect({ width: 0, height: 0 }, false);
  }
  function create(width, data) {
    const style = { font: FONT, stroke: colours.soft, ticks: { show: false }, grid: { stroke: colours.grid, width: 1 } };
    const gutter = () => parseFloat(getComputedStyle(element).getPropertyValue("--gutter")) || 58;
    const tick = hasTicks ? { size: total - height, gap: 4 } : { size: 0, values: () => [] };
    chart = element.chart = new uPlot({
      width, height: total, ms: 1, legend: { show: false },
      padding: yAxis ? [top, RIGHT, hasTicks ? 0 : 6, 0] : [top, 0, 2, 0],
      tzDate: (x) => uPlot.tzDate(new Date(x), "Etc/UTC"),
      scales: { x: { time: axis.has_dates, range: () => view.span }, y: { range: () => range, ...yScale } },
      axes: [{ ...style, ...axis.ticks, ...tick, show: Boolean(yAxis) }, { ...style, size: gutter, space: 28, gap: 4, ...yAxis, show: Boolean(yAxis) }],
      series: [{}, ...series.map((each) => ({ points: { show: false }, ...each }))],
      cursor: { show: Boolean(yAxis), y: false, points: { show: false }, drag: { setScale: false, dist: 4 }, bind: { dblclick: () => () => view.show() } },
      hooks: {
        drawAxes: yAxis ? [painter(background)] : [],
        drawClear: yAxis ? [] : [painter(background)],
        draw: [painter(over)],
        setSelect: [selected],
        setCursor: [({ cursor: { left } }) => onHover?.(left < 0 ? null : chart.posToVal(left, "x"), (view.span[1] - view.span[0]) / chart.over.clientWidth)],
      },
    }, data, element);
    if (onClick) chart.over.onclick = ({ offsetX }) => onClick(chart.posToVal(offsetX, "x"));
  }
  return redrawn(element, view, (width) => {
    const { data = [view.span, [null, null]], limits } = frame();
    range = limits;
    if (!chart) return create(width, data);
    if (width !== chart.width) chart.setSize({ width, height: total });
    chart.setData(data);
  });
}

// All values, but for those so wild that they would flatten the rest.
function valueRange(values, levels, reach) {
  const sorted = Float64Array.from(values.length ? values : levels).sort();
  if (!sorted.length) return [0, 1];
  const margin = Math.floor(0.02 * sorted.length);
  let low = levels.reduce((a, b) => Math.min(a, b), sorted[margin]);
  let high = levels.reduce((a, b) => Math.max(a, b), sorted[sorted.length - 1 - margin]);
  const limit = reach * (high - low) || Infinity;
  const tame = sorted.filter((value) => value >= low - limit && value <= high + limit);
  [low, high] = [Math.min(low, tame[0]), Math.max(high, tame.at(-1))];
  const pad = Math.max(0.07 * (high - low), 1e-12 * Math.abs(high)) * (high > low) || 0.01 * Math.abs(high) || 1;
  return [low - pad, high + pad];
}

// On first use: the times from their steps, and the longest step that a line still crosses.
function unpacked(trace, scene) {
  if (trace.hole) return trace;
  let time = 0;
  const x = (trace.x ??= trace.dx.map((step) => (time += step)));
  const steps = Float64Array.from(x.slice(1), (value, i) => value - x[i]).sort();
  trace.hole = 6 * Math.max(steps[Math.floor(0.9 * steps.length)], (trace.stride * (x.at(-1) - x[0])) / scene.n_rows) || Infinity;
  trace.fits = trace.fits.map(([low, high, first, last], i) => ({ low, high, first, last, call: trace.calls[i] }));
  if (trace.is_alleles) { // which allele is B is arbitrary, so both are drawn
    trace.y = trace.y.map((y, i) => (i % 2 ? y : Number((1 - y).toFixed(6))));
    trace.fits = trace.fits.flatMap((fit) => [fit, { ...fit, first: 1 - fit.first, last: 1 - fit.last }]);
  }
  return trace;
}

function tickLabels(_, ticks) {
  const largest = Math.max(...ticks.map(Math.abs));
  const [unit, size] = [["G", 1e9], ["M", 1e6], ["k", 1e3]].find(([, size]) => largest >= 10 * size && ticks[1] - ticks[0] >= size / 10) ?? ["", 1];
  return ticks.map((tick) => (tick && (largest < 1e-3 || largest >= 1e12) ? Number(plain(tick)).toExponential() : plain(tick / size) + (tick ? unit : "")));
}

// One column of a scene. `events()` are those to mark, and `chosen()` the one that the reader came for.
function tracePlot(scene, packed, { view, axis, events, chosen, isSmall, readout, ...options }) {
  const trace = unpacked(packed, scene);
  const { x, y } = trace;
  const isRatio = !trace.is_alleles && trace.calls.some(Boolean);
  const isOwn = (event) => event.column === trace.column || !scene.traces.some(({ column }) => column === event.column);
  let start, stop, fits, limits;

  function frame() {
    [start, stop] = [Math.max(firstAtLeast(x, view.span[0]) - 1, 0), Math.min(firstAtLeast(x, view.span[1]) + 1, x.length)];
    fits = trace.fits.filter((fit) => view.holds(fit));
    const levels = fits.flatMap((fit) => view.span.map((edge) => Math.max(heightAt(fit, edge), isRatio ? NO_COPIES : -Infinity)));
    const values = y.slice(start, stop).filter((_, i) => x[start + i] >= view.span[0] && x[start + i] <= view.span[1]);
    limits = trace.is_alleles ? [-0.03, 1.03] : valueRange(values, levels, axis.isGenome ? 0.3 : 4);
    if (isRatio) limits = [1.1 * clamp(limits[0], NO_COPIES, -1), 1.1 * Math.max(limits[1], 1)];
    if (axis.isGenome || stop - start < 2) return { limits, data: [view.span, [null, null], [null, null]] };
    const data = [[], [], []];
    const add = (...row) => row.forEach((value, i) => data[i].push(value));
    for (let i = start; i < stop; i++) {
      if (i > start && x[i] - x[i - 1] > trace.hole) add((x[i] + x[i - 1]) / 2, null, null);
      add(x[i], clamp(y[i], ...limits), trace.cycle?.[i] ?? null);
    }
    return { data, limits };
  }

  const heightAt = ({ low, high, first, last }, at) => first + (last - first) * clamp((at - low) / (high - low) || 0, 0, 1);
  const faded = (colour, alpha) => (chart) => colour + (stop - start > (12 * chart.bbox.width) / uPlot.pxRatio ? alpha : ""); // when dense
  const marked = () => events().filter((event) => view.holds(event));

  function under(brush) {
    for (const event of marked().filter(isOwn)) {
      const alpha = event.group === "episode" ? 0.2 : event.group === "call" ? (event === chosen() ? 0.1 : 0) : 0.12;
      brush.span(colourOf(event), alpha, event.low, event.high, 0, brush.height, event.group === "episode" ? 3 : 0);
    }
  }

  function over(brush) {
    const size = stop - start > (isSmall ? 300 : 3000) ? 1.6 : 2.6;
    const isDotted = axis.isGenome || stop - start < brush.width / 8;
    for (let i = start; i < stop; i++) {
      const isWild = y[i] < limits[0] || y[i] > limits[1];
      if (isWild && !axis.isGenome) brush.text(colours.fit, y[i] < limits[0] ? "▼" : "▲", brush.x(x[i]), brush.y(y[i]));
      else if (isDotted) brush.rect(colours.reading, axis.isGenome ? 0.6 : 1, brush.x(x[i]) - size / 2, brush.y(y[i]) - size / 2, size, size);
    }
    for (const fit of fits) {
      const ends = [Math.max(fit.low, view.span[0]), Math.min(fit.high, view.span[1])];
      const width = !fit.call || fit.call === "neutral" ? 2 : 4;
      if (axis.isGenome) brush.span(colours[fit.call ?? "fit"], 1, ...ends, brush.y(fit.first) - width / 2, width, width);
      else brush.line(colours.fit, trace.cycle ? 0.6 : 1, trace.cycle ? 1 : 1.6, ends.map((at) => [brush.x(at), brush.y(heightAt(fit, at))]));
    }
    const shown = marked();
    const fade = clamp(Math.sqrt(30 / shown.length), 0.2, 1); // a thicket would hide the readings
    for (const event of shown.filter(({ group }) => group === "alarm" || group === "routine")) {
      const ends = [0, brush.height].map((height) => [brush.x(event.at), height]);
      brush.line(colourOf(event), (event === chosen() ? 1 : fade) * (isOwn(event) ? 1 : 0.35), event === chosen() ? 2 : 1.2, ends, event.provisional ? [5, 3] : []);
    }
    const taken = [];
    const named = isSmall || trace.is_alleles ? [] : shown.filter((event) => isOwn(event) && event.group !== "routine" && event !== chosen());
    for (const event of named.slice(0, 60)) {
      const middle = event.group === "call" ? (Math.max(event.low, view.span[0]) + Math.min(event.high, view.span[1])) / 2 : event.at;
      const sentence = event.group === "call" ? event.genes : event.summary.replace(`${event.column}: `, "");
      [sentence, event.kind].some((text) => text && brush.label(colourOf(event), text, brush.x(middle), -9, taken));
    }
  }

  function onHover(at, pixel) {
    if (at === null || !x.length) return readout.replaceChildren();
    const next = Math.min(firstAtLeast(x, at), x.length - 1);
    const i = next && at - x[next - 1] < x[next] - at ? next - 1 : next;
    const event = events().find((each) => at > each.low - 5 * pixel && at < each.high + 5 * pixel);
    const expected = trace.cycle?.[i] == null ? "" : `, expected ${plain(trace.cycle[i])}`;
    readout.replaceChildren(`${axis.label(x[i])} · ${plain(y[i])}${expected}${event ? ` · ${event.summary}` : ""}`);
  }

  // Log2 ratios are squeezed away from 0, so that a focal amplification fits and a single copy still shows.
  const fixed = (ticks) => ({ splits: () => ticks.filter((tick) => tick >= limits[0] && tick <= limits[1]), filter: (_, kept) => kept });
  const yAxis = { values: tickLabels, ...(isRatio ? fixed([-4, -2, -1, 0, 1, 2, 4, 8]) : trace.is_alleles ? fixed([0, 0.5, 1]) : {}) };
  return plot({
    view, axis, frame, under, over, ...options,
    ...(isSmall ? {} : { yAxis, onHover, top: trace.is_alleles ? 6 : 18 }),
    yScale: isRatio ? { distr: 4, asinh: 0.7 } : {},
    series: [{ stroke: faded(colours.reading, "a0"), width: 1 }, { stroke: faded(colours.cycle, "90"), width: 1.2 }],
  });
}

// A scene's states or calls, and over them its events.
function paintLane(brush, view, scene, events, isLettered) {
  const inset = isLettered || scene.isGenome ? 1 : 6;
  for (const [low, high, state] of scene.bands) {
    if (!view.holds({ low, high })) continue;
    const isCall = scene.isGenome && state !== "neutral";
    brush.span(state === "neutral" ? "#edf0f3" : stateColour(state), 1, low, high, inset, brush.height - 2 * inset, 2 * isCall);
    const [left, right] = [low, high].map((at) => clamp(brush.x(at), 0, brush.width));
    if (isLettered && !scene.isGenome && right - left > 14) brush.text(colours.fit, state, (left + right) / 2, brush.height / 2 + 0.5);
  }
  for (const event of events.filter((each) => view.holds(each)).reverse()) {
    const { low, high } = placeOf(event);
    const edge = event.group === "alarm" || event.group === "call" ? 1 : 4;
    brush.span(colourOf(event), 1, low, high, edge, brush.height - 2 * edge, event.group === "routine" ? 1 : event.group === "alarm" ? 4 : 2);
  }
}

function paintGenes(brush, view, genes, wanted) {
  const shown = genes.filter(([low, high]) => view.holds({ low, high }));
  const taken = [];
  for (const [low, high] of shown) brush.span(colours.soft, shown.length > 300 ? 0.25 : 0.8, low, high, 1, 4, 1);
  for (const [low, high, name] of shown.filter((gene) => shown.length < brush.width / 8 || gene[2].toLowerCase() === wanted)) {
    brush.label(colours.soft, name, brush.x((Math.max(low, view.span[0]) + Math.min(high, view.span[1])) / 2), 13, taken);
  }
}

// How many series have a mark at each time, so that those that broke together stand out. `button` leads to the most.
function togetherPlot(view, axis, events, readout, button) {
  const BINS = 96;
  const binAt = (at) => clamp(Math.floor(((at - view.span[0]) / (view.span[1] - view.span[0])) * BINS), 0, BINS - 1);
  const edge = (bin) => view.span[0] + (bin / BINS) * (view.span[1] - view.span[0]);
  const zoomTo = (bin) => view.show([edge(bin - 1), edge(bin + 2)]);
  let bins;
  function frame() {
    bins = Array.from({ length: BINS }, () => ({ routine: new Set(), alarm: new Set() }));
    for (const { at, group, scene } of events()) {
      if (at < view.span[0] || at > view.span[1]) continue;
      bins[binAt(at)].routine.add(scene);
      if (group === "alarm") bins[binAt(at)].alarm.add(scene);
    }
    const sizes = bins.map((bin) => bin.alarm.size);
    const most = Math.max(...sizes);
    Object.assign(button, { hidden: most < 2, textContent: `Zoom to ${thousands(most)}`, onclick: () => zoomTo(sizes.lastIndexOf(most)) });
    return { limits: [0, 1.1 * Math.max(2, ...bins.map((bin) => bin.routine.size))] };
  }
  function over(brush) {
    bins.forEach((bin, i) => Object.entries(bin).forEach(([group, { size }]) => {
      const height = size && Math.max(brush.height - brush.y(size), 2);
      brush.rect(colours[group], group === "alarm" ? 1 : 0.5, brush.x(edge(i)) + 0.5, brush.height - height, brush.width / BINS - 1, height);
    }));
  }
  return plot({
    view, axis, frame, over, height: 76, hasTicks: true, series: [{}],
    yAxis: { space: 20, values: (_, ticks) => ticks.map((tick) => (tick ? thousands(tick) : "")), incrs: [0, 1, 2, 3, 4].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power)) },
    onHover: (at) => readout.replaceChildren(at === null ? "" : `${axis.label(Math.round(at))} · ${count(bins[binAt(at)].alarm.size, "series")} with an alarm`),
    onClick: (at) => bins[binAt(at)].routine.size && zoomTo(binAt(at)),
  });
}

function frequencyPlot(view, axis, readout) {
  const stretches = axis.frequencies.map(([low, high, gain, loss]) => ({ low, high, gain: 100 * gain, loss: -100 * loss }));
  const most = 1.05 * stretches.reduce((most, { gain, loss }) => Math.max(most, gain, -loss), 10);
  function over(brush) {
    const [zero, columns] = [brush.y(0), Math.ceil(brush.width)];
    for (const call of ["gain", "loss"]) {
      const furthest = new Float64Array(columns); // in each column of pixels, so that a focal peak shows
      for (const stretch of stretches.filter((each) => view.holds(each))) {
        const last = Math.min(brush.x(stretch.high), columns - 1);
        for (let i = Math.max(Math.floor(brush.x(stretch.low)), 0); i <= last; i++) {
          if (Math.abs(stretch[call]) > Math.abs(furthest[i])) furthest[i] = stretch[call];
        }
      }
      furthest.forEach((share, i) => brush.rect(colours[call], 1, i, zero, 1.2, brush.y(share) - zero));
    }
  }
  function onHover(at) {
    const stretch = stretches.find(({ low, high }) => at !== null && low <= at && at < high);
    readout.replaceChildren(stretch ? `${axis.label(at)} · gained in ${plain(stretch.gain)}%, lost in ${plain(Math.abs(stretch.loss))}%` : "");
  }
  const yAxis = { space: 24, values: (_, ticks) => ticks.map((tick) => `${Math.abs(tick)}%`) };
  return plot({ view, axis, over, onHover, yAxis, height: 160, hasTicks: true, series: [{}], frame: () => ({ limits: [-most, most] }) });
}
