// What all charts share. uPlot has the scales, axes and lines; the rest is painted under and over them.

const FONT = "11px system-ui, sans-serif";
const RIGHT = 8; // pixels beside a chart, as beside a lane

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
  span(colour, alpha, ends, top, height, least = 0) {
    const [left, right] = ends.map((value) => clamp(this.x(value), -9, this.width + 9));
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

  text(colour, text, x, y) {
    Object.assign(this.context, { fillStyle: colour, globalAlpha: 1, textAlign: "center" }).fillText(text, x, y);
  }

  // Only if it is clear of the labels that were placed before it.
  label(colour, text, x, y, taken) {
    const half = this.context.measureText(text).width / 2 + 4;
    const middle = clamp(x, half - 4, this.width - half + 4);
    const isTaken = taken.some(([left, right]) => middle + half > left && middle - half < right);
    if (2 * half > this.width || isTaken) return false;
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

// A bare canvas. One that is made anew for each span need not follow the view.
function strip(view, paint, follows = true) {
  const canvas = make("canvas", { className: "strip", ariaHidden: "true" });
  return redrawn(canvas, follows ? view : undefined, (width) => {
    const height = canvas.clientHeight;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    paint(new Brush(context, width, height, view.span));
  });
}

// `frame()` gives the data and the limits of y for the view. A chart with no `yAxis` is a bare little picture.
function plot({ view, height, series = [{}], bands, yAxis, yScale, hasTicks, top = 6, frame, under, over, ...rest }) {
  const element = make("div", { className: "plot" });
  const total = height + (hasTicks ? (axis.has_dates ? 36 : 24) : 0);
  element.style.height = `${total}px`;
  let range;

  const painter = (paint) => (chart) => {
    const [{ ctx, bbox }, ratio] = [chart, uPlot.pxRatio];
    const y = (value) => chart.valToPos(clamp(value, ...range), "y");
    ctx.save();
    ctx.setTransform(ratio, 0, 0, ratio, bbox.left, bbox.top);
    ctx.beginPath();
    ctx.rect(0, -top, bbox.width / ratio, bbox.height / ratio + top + 4);
    ctx.clip();
    paint(new Brush(ctx, bbox.width / ratio, bbox.height / ratio, view.span, y));
    ctx.restore();
  };
  function background(brush) {
    for (const edge of axis.edges) brush.span("#c5cdd6", 1, [edge, edge], 0, brush.height, 1);
    under?.(brush);
  }
  function create(width, data) {
    const grid = { stroke: colours.grid, width: 1 };
    const style = { font: FONT, stroke: colours.soft, ticks: { show: false }, grid, gap: 4, show: Boolean(yAxis) };
    const gutter = () => parseFloat(getComputedStyle(element).getPropertyValue("--gutter"));
    const ticks = hasTicks ? { size: total - height } : { size: 0, values: () => [] };
    element.chart = new uPlot({
      width, height: total, bands, legend: { show: false }, cursor: { show: false },
      padding: yAxis ? [top, RIGHT, hasTicks ? 0 : 6, 0] : [top, 0, 2, 0],
      scales: { x: { time: false, range: () => view.span }, y: { range: () => range, ...yScale } },
      axes: [{ ...style, ...axis.ticks, ...ticks }, { ...style, size: gutter, space: 28, ...yAxis }],
      series: [{}, ...series.map((each) => ({ points: { show: false }, ...each }))],
      hooks: { [yAxis ? "drawAxes" : "drawClear"]: [painter(background)], draw: [painter(over)] },
    }, data, element);
    if (yAxis) addGestures(element.chart.over, view, rest);
  }
  return redrawn(element, view, (width) => {
    const { data = [view.span, ...series.map(() => [null, null])], limits } = frame();
    range = limits;
    if (!element.chart) return create(width, data);
    if (width !== element.chart.width) element.chart.setSize({ width, height: total });
    element.chart.setData(data);
  });
}

const readoutElement = () => make("output", { className: "note", ariaLive: "off" });

function panel(title, beside, chart) {
  return make("div", { className: "panel" }, make("header", {}, make("h3", {}, title), ...beside), chart);
}

function stateColour(state) {
  return colours[state] ?? colours.states[(state.at(-1).charCodeAt(0) - 65) % colours.states.length];
}

// A scene's states or calls, and over them its events.
function paintLane(brush, view, scene, events, isLettered) {
  const inset = isLettered || axis.isGenome ? 1 : 6;
  for (const [low, high, state, copies] of scene.bands.filter((band) => view.holds(band))) {
    const colour = state === "neutral" ? "#edf0f3" : stateColour(state);
    brush.span(colour, 1, [low, high], inset, brush.height - 2 * inset, axis.isGenome && state !== "neutral" ? 2 : 0);
    const [left, right] = [low, high].map((at) => clamp(brush.x(at), 0, brush.width));
    const letter = axis.isGenome ? `${copies ?? "?"}` : state;
    const ink = axis.isGenome && state !== "neutral" ? "white" : colours.level;
    const hasRoom = right - left > 7 * letter.length + 4;
    if (isLettered && hasRoom) brush.text(ink, letter, (left + right) / 2, brush.height / 2 + 0.5);
  }
  for (const event of events.toReversed()) {
    const edge = event.group === "alarm" || event.group === "call" ? 1 : 4;
    const least = { routine: 1, alarm: 4 }[event.group] ?? 2;
    brush.span(colourOf(event), 1, event.span, edge, brush.height - 2 * edge, least);
  }
}

// The genes that the filter names are labelled first, and the others where there is room.
function paintGenes(brush, view, wanted) {
  const shown = axis.genes.filter((gene) => view.holds(gene));
  const taken = [];
  for (const [low, high] of shown) brush.span(colours.soft, shown.length > 300 ? 0.25 : 0.8, [low, high], 1, 4, 1);
  const first = shown.filter(([, , name]) => wanted.includes(name.toLowerCase()));
  for (const [low, high, name] of [...first, ...(shown.length < brush.width / 8 ? shown : [])]) {
    brush.label(colours.soft, name, brush.x((clamp(low, ...view.span) + clamp(high, ...view.span)) / 2), 13, taken);
  }
}
