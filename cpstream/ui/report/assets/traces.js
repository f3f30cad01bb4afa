// The chart of one column: its readings over what was expected, its segments' levels, and its events.

const NO_COPIES = -4; // a log2 ratio below this says no more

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
  const thinned = (trace.stride * (x.at(-1) - x[0])) / scene.n_rows;
  trace.hole = 6 * Math.max(steps[Math.floor(0.9 * steps.length)], thinned) || Infinity;
  trace.levels = trace.levels.map(([low, high, level], i) => ({ span: [low, high], level, call: trace.calls[i] }));
  if (trace.is_alleles) { // which allele is B is arbitrary, so both are drawn
    trace.y = trace.y.map((y, i) => (i % 2 ? y : 1 - y));
    trace.levels = trace.levels.flatMap((each) => [each, { ...each, level: 1 - each.level }]);
  }
  return trace;
}

// Angles are drawn so that they do not jump at north, and told as the feed has them.
function asInFeed({ least_angle: least }, value) {
  return least === null ? value : value - 360 * Math.floor((value - least) / 360);
}

function tickLabels(ticks) {
  const largest = Math.max(...ticks.map(Math.abs));
  const suits = ([, size]) => largest >= 10 * size && ticks[1] - ticks[0] >= size / 10;
  const [unit, size] = [["G", 1e9], ["M", 1e6], ["k", 1e3]].find(suits) ?? ["", 1];
  const isExtreme = largest < 1e-3 || largest >= 1e12;
  const label = (tick) => (isExtreme ? Number(plain(tick)).toExponential() : plain(tick / size) + unit);
  return ticks.map((tick) => (tick ? label(tick) : "0"));
}

// `events()` are those to mark, and `chosen()` the one that the reader came for. A small picture has no `readout`.
function tracePlot(scene, packed, { view, events, chosen, readout, ...options }) {
  const trace = unpacked(packed, scene);
  const { x, y, expected, margin } = trace;
  const isRatio = !trace.is_alleles && trace.calls.some(Boolean);
  const isOwn = (event) => event.column === trace.column || !scene.traces.some(({ column }) => column === event.column);
  const marked = () => events().filter(({ low, high }) => view.holds([low, high]));
  let start, stop, levels, limits;

  function frame() {
    start = Math.max(firstAtLeast(x, view.span[0]) - 1, 0);
    stop = Math.min(firstAtLeast(x, view.span[1]) + 1, x.length);
    levels = trace.levels.filter(({ span }) => view.holds(span));
    const heights = levels.map(({ level }) => Math.max(level, isRatio ? NO_COPIES : -Infinity));
    const inView = (values = []) => values.slice(start, stop)
      .filter((value, i) => value !== null && x[start + i] >= view.span[0] && x[start + i] <= view.span[1]);
    const reach = axis.isGenome ? 0.3 : 4;
    const [low, high] = valueRange(inView(y), heights, reach);
    // What was expected widens the scale too, unless it would flatten the readings.
    const near = inView(expected).filter((value) => Math.max(low - value, value - high) < reach * (high - low));
    limits = near.reduce(([least, most], value) => [Math.min(least, value), Math.max(most, value)], [low, high]);
    if (trace.is_alleles) limits = [-0.03, 1.03];
    if (isRatio) limits = [1.1 * clamp(limits[0], NO_COPIES, -1), 1.1 * Math.max(limits[1], 1)];
    if (axis.isGenome || stop - start < 2) return { limits };
    const data = [[], [], [], [], []];
    const add = (at, ...row) => data.forEach((each, i) => each.push(i ? row[i - 1] ?? null : at));
    for (let i = start; i < stop; i++) {
      if (i > start && x[i] - x[i - 1] > trace.hole) add((x[i] + x[i - 1]) / 2);
      const band = [1, -1, 0].map((side) => (expected?.[i] == null ? null : expected[i] + side * margin[i]));
      add(x[i], ...[...band, y[i]].map((value) => (value === null ? null : clamp(value, ...limits))));
    }
    return { data, limits };
  }

  function under(brush) {
    if (isRatio && !readout) brush.rect(colours.routine, 0.5, 0, brush.y(0), brush.width, 1); // in place of an axis
    for (const event of marked().filter(isOwn)) {
      const alpha = { episode: 0.2, call: event === chosen() ? 0.1 : 0 }[event.group] ?? 0.12;
      brush.span(colourOf(event), alpha, [event.low, event.high], 0, brush.height, event.group === "episode" ? 3 : 0);
    }
  }

  function paintPoints(brush) {
    const size = stop - start > (readout ? 3000 : 300) ? 1.6 : 2.6;
    const [isDotted, alpha] = [axis.isGenome || stop - start < brush.width / 8, axis.isGenome ? 0.6 : 1];
    for (let i = start; i < stop; i++) {
      const [left, top, isLow] = [brush.x(x[i]), brush.y(y[i]), y[i] < limits[0]];
      if (!axis.isGenome && (isLow || y[i] > limits[1])) brush.text(colours.level, isLow ? "▼" : "▲", left, top);
      else if (isDotted) brush.rect(colours.reading, alpha, left - size / 2, top - size / 2, size, size);
    }
  }

  function paintLevels(brush) {
    for (const { span, level, call } of levels) {
      const width = !call || call === "neutral" ? 2 : 4;
      brush.span(colours[call ?? "level"], 1, span, brush.y(level) - width / 2, width, width);
    }
  }

  function paintEvents(brush) {
    const [shown, taken] = [marked(), []];
    const fade = clamp(Math.sqrt(30 / shown.length), 0.2, 1); // a thicket would hide the readings
    for (const event of shown.filter(isBreak)) {
      const ends = [0, brush.height].map((height) => [brush.x(event.at), height]);
      const [alpha, width] = event === chosen() ? [1, 2] : [fade, 1.2];
      brush.line(colourOf(event), alpha * (isOwn(event) ? 1 : 0.35), width, ends, event.provisional ? [5, 3] : []);
    }
    if (!readout || trace.is_alleles) return;
    const named = shown.filter((each) => isOwn(each) && each.group !== "routine" && each !== chosen());
    for (const event of named.slice(0, 60)) {
      const sentence = event.group === "call" ? event.genes : event.summary.replace(`${event.column}: `, "");
      const at = brush.x(middleOf(event, view));
      [sentence, event.kind].some((text) => text && brush.label(colourOf(event), text, at, -9, taken));
    }
  }

  // With the digits that tell it from its neighbours on this scale, and seven at the least.
  function told(value) {
    const digits = Math.ceil(Math.log10(Math.abs(value) / (limits[1] - limits[0]))) + 4;
    return plain(asInFeed(trace, value), Number.isInteger(value) ? 15 : clamp(digits, 7, 15));
  }

  function onPoint(at, pixel) {
    if (at === undefined || !x.length) return readout.replaceChildren();
    const next = Math.min(firstAtLeast(x, at), x.length - 1);
    const i = next && at - x[next - 1] < x[next] - at ? next - 1 : next;
    const isNear = (slack) => ({ low, high }) => at >= low - slack && at < high + slack;
    const event = events().find(isNear(0)) ?? events().find(isNear(5 * pixel));
    const usual = expected?.[i] == null ? "" : `expected ${told(expected[i])} ± ${plain(margin[i], 2)}`;
    const isFar = Math.abs(x[i] - at) > Math.max(trace.hole, 5 * pixel);
    const reading = isFar ? "no reading" : dotted(axis.label(x[i]), told(y[i]), usual);
    const copies = scene.bands.find(([low, high]) => low <= at && at < high)?.[3];
    readout.replaceChildren(dotted(reading, event?.summary, copiesOf(event ?? { copies })));
  }

  const isDense = ({ bbox }) => stop - start > (12 * bbox.width) / uPlot.pxRatio;
  const reading = { stroke: (chart) => colours.reading + (isDense(chart) ? "a0" : ""), width: 1 };
  const isInside = (tick) => tick >= limits[0] && tick <= limits[1];
  const fixed = (ticks) => ({ splits: () => ticks.filter(isInside), filter: (_, kept) => kept });
  const yAxis = {
    values: (_, ticks) => tickLabels(ticks.map((tick) => asInFeed(trace, tick))),
    ...(isRatio ? fixed([-4, -2, -1, 0, 1, 2, 4, 8]) : trace.is_alleles && fixed([0, 0.5, 1])),
  };
  return plot({
    view, frame, under, ...options,
    over: (brush) => [paintPoints, paintLevels, paintEvents].forEach((paint) => paint(brush)),
    ...(readout && { yAxis, onPoint, top: trace.is_alleles ? 6 : 18 }),
    // Log2 ratios are squeezed away from 0, so that a focal amplification fits and a single copy still shows.
    yScale: isRatio ? { distr: 4, asinh: 0.7 } : {},
    series: [{ width: 0 }, { width: 0 }, { stroke: colours.expected, width: 1.2 }, reading],
    bands: [{ series: [1, 2], fill: colours.band }],
  });
}
