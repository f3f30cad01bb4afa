// What x means: how it is written, read from a link and ticked. And the span of it that is in view.

const thousands = (number) => number.toLocaleString("en");
const count = (number, noun) => `${thousands(number)} ${noun}${number === 1 || noun.endsWith("s") ? "" : "s"}`;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const plain = (value) => (Math.abs(value) >= 1e15 ? value.toExponential(2) : String(Number(value.toPrecision(12))));

// Text goes in as text, never as HTML.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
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

const numberAxis = () => ({ label: plain, write: plain, read: Number, ticks: { space: 90, values: (_, ticks) => ticks.map(plain) } });

// Times are shown as the tables have them, wherever the reader is.
function timeAxis() {
  const iso = (x) => new Date(x).toISOString().slice(0, -1).replace(/(:00)?\.000$/, "");
  const [DAY, date] = [864e5, "\n{MMM} {D}"];
  const values = [
    [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
    [28 * DAY, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
    [DAY, "{MMM} {D}", "\n{YYYY}", null, null, null, null, null, 1],
    [6e4, "{HH}:{mm}", date, null, date, null, null, null, 1],
    [1e3, "{HH}:{mm}:{ss}", date, null, date, null, null, null, 1],
    [0, ":{ss}.{fff}", "\n{HH}:{mm}", null, null, null, "\n{HH}:{mm}", null, 1],
  ];
  return {
    label: (x) => iso(x).replace("T", " "),
    write: iso,
    read: (text) => Date.parse(/[T ][\d:.]+$/.test(text) ? `${text.replace(" ", "T")}Z` : text),
    ticks: { space: 72, values },
  };
}

function genomeAxis({ chromosomes, edges }) {
  const indexAt = (x) => clamp(firstAtLeast(edges, x + 0.5) - 1, 0, chromosomes.length - 1);
  // People count bases from 1.
  const locus = (write) => (x) => `${chromosomes[indexAt(x)]}:${write(Math.round(x - edges[indexAt(x)]) + 1)}`;
  const only = ([from, to]) => (indexAt(from) === indexAt(to - 1) ? indexAt(from) : -1);

  function read(text) {
    const colon = text.lastIndexOf(":");
    return edges[chromosomes.indexOf(text.slice(0, colon))] + Number(text.slice(colon + 1).replaceAll(",", "")) - 1;
  }

  // Within a chromosome, positions. Otherwise the names of those that have room.
  function splits(chart, _, from, to, step) {
    const index = only([from, to]);
    if (index >= 0) {
      const start = edges[index] + Math.ceil((from - edges[index]) / step) * step;
      return Array.from({ length: Math.floor((to - start) / step) + 1 }, (_, i) => start + i * step);
    }
    const pixel = (to - from) / (chart.bbox.width / uPlot.pxRatio);
    let taken = -Infinity;
    return chromosomes.flatMap((name, i) => {
      const [start, end] = [Math.max(edges[i], from), Math.min(edges[i + 1], to)];
      const [middle, half] = [(start + end) / 2, pixel * (3.6 * name.replace(/^chr/, "").length + 2)];
      if (end - start < 3 * pixel || middle - half < taken) return [];
      taken = middle + half;
      return [middle];
    });
  }

  function values(chart, ticks) {
    const { min, max } = chart.scales.x;
    const index = only([min, max]);
    const [unit, size] = max - min > 1e5 ? ["Mb", 1e6] : ["kb", 1e3];
    return ticks.map((x) => (index < 0 ? chromosomes[indexAt(x)].replace(/^chr/, "") : `${plain((x - edges[index]) / size)} ${unit}`));
  }
  return { label: locus(thousands), write: locus(String), read, only, indexAt, ticks: { space: 90, splits, values, grid: { show: false } } };
}

function axisOf(axis) {
  const isGenome = axis.chromosomes.length > 0;
  return { ...axis, name: axis.label, isGenome, ...(isGenome ? genomeAxis(axis) : axis.has_dates ? timeAxis() : numberAxis()) };
}

// All that shows a span follows one of these, so nothing falls out of step.
class View {
  constructor([first, last]) {
    this.whole = first < last ? [first, last] : [(first || 0) - 1, (first || 0) + 1];
    this.span = this.whole;
    this.followers = [];
  }

  get isWhole() {
    return this.span.every((x, i) => x === this.whole[i]);
  }

  follow(follower) {
    this.followers.push(follower);
  }

  show(span = this.whole) {
    const [first, last] = this.whole;
    const least = Math.max(1e-9 * (last - first), 1e-14 * Math.abs(last));
    const width = span[1] - span[0];
    const from = clamp(span[0], first, last - width);
    if (width > 0 && width < least) return;
    this.span = width > 0 && width < last - first ? [from, from + width] : this.whole;
    this.followers.forEach((follower) => follower());
  }

  // By so many widths, and to so many times the width.
  move(shift, factor = 1) {
    const [from, to] = this.span;
    const middle = (from + to) / 2 + shift * (to - from);
    this.show([middle - (factor * (to - from)) / 2, middle + (factor * (to - from)) / 2]);
  }

  holds({ low, high }) {
    return high >= this.span[0] && low <= this.span[1];
  }
}

const MOVES = [
  { sign: "←", name: "Move left", keys: ["ArrowLeft"], move: (view) => view.move(-0.3) },
  { sign: "→", name: "Move right", keys: ["ArrowRight"], move: (view) => view.move(0.3) },
  { sign: "+", name: "Zoom in", keys: ["+", "="], move: (view) => view.move(0, 0.5) },
  { sign: "−", name: "Zoom out", keys: ["-"], move: (view) => view.move(0, 2) },
  { sign: "All", name: "Show all", keys: ["0"], move: (view) => view.show() },
];

function zoomControls(view, axis) {
  const buttons = MOVES.map(({ sign, name, move }) => make("button", { ariaLabel: name, title: name, onclick: () => move(view) }, sign));
  const zoom = make("span", { className: "zoom" }, ...buttons);
  if (!axis.isGenome) return [zoom];
  const options = ["Whole genome", ...axis.chromosomes, "Several"].map((name) => make("option", {}, name));
  options.at(-1).hidden = options.at(-1).disabled = true;
  const menu = make("select", { ariaLabel: "Chromosome" }, ...options);
  menu.onchange = () => view.show(menu.selectedIndex ? axis.edges.slice(menu.selectedIndex - 1, menu.selectedIndex + 1) : undefined);
  view.follow(() => (menu.selectedIndex = view.isWhole ? 0 : axis.only(view.span) + 1 || options.length - 1));
  return [menu, zoom];
}

// Any other key, such as Tab, is left to the browser.
function chartBox(view, ariaLabel, more = {}) {
  function onkeydown(event) {
    const move = more[event.key.toLowerCase()] ?? MOVES.find(({ keys }) => keys.includes(event.key))?.move;
    if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(view);
  }
  return make("div", { className: "box chart", tabIndex: 0, role: "group", ariaLabel, onkeydown });
}
