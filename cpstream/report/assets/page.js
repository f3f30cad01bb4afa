// The page: rankings of breaks, and a card per series or genomic sample, drawn when it scrolls into view.

const RANKED = 6; // breaks that a ranking starts with
const PAGE = 20; // cards

const byId = (id) => document.getElementById(id);
const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

// Text goes in as text, never as HTML.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function unpack(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

function timeAxis({ dates, zone, axis }) {
  const title = { text: asText(zone ? `${axis} (${zone})` : axis), standoff: 4 };
  if (!dates) return { toPlot: (x) => x, fromPlot: Number, label: String, layout: () => ({ type: "linear", title }) };
  const toPlot = (x) => new Date(x).toISOString().slice(0, -1).replace("T", " ");
  const fromPlot = (text) => Date.parse(`${text.replace(" ", "T")}${"0000-01-01T00:00:00".slice(text.length)}Z`);
  return { toPlot, fromPlot, label: (x) => toPlot(x).replace(/(:00)?\.000$/, ""), layout: () => ({ type: "date" }) };
}

function genomeAxis(chromosomes) {
  const edges = [0];
  for (const { length } of chromosomes) edges.push(edges.at(-1) + length);
  const indexAt = (x) => Math.min(Math.max(firstAtLeast(edges, x + 0.5) - 1, 0), chromosomes.length - 1);
  const label = (x) => `${chromosomes[indexAt(x)].name}:${Math.round(x - edges[indexAt(x)]).toLocaleString("en")}`;

  function layout([from, to]) {
    const [first, last] = [indexAt(from), indexAt(to - 1)];
    if (last - first < 2) {
      const step = 10 ** Math.floor(Math.log10((to - from) / 2));
      const stride = (to - from) / step > 8 ? 2.5 * step : step;
      const start = edges[first] + Math.ceil((from - edges[first]) / stride) * stride;
      const tickvals = Array.from({ length: Math.ceil((to - start) / stride) }, (_, i) => start + i * stride);
      return { type: "linear", tickvals, ticktext: tickvals.map((x) => asText(label(x))) };
    }
    const named = chromosomes.map((_, i) => i).filter((i) => chromosomes[i].length > (to - from) / 90);
    return {
      type: "linear",
      showgrid: false,
      tickangle: 0,
      tickvals: named.map((i) => (edges[i] + edges[i + 1]) / 2),
      ticktext: named.map((i) => asText(chromosomes[i].name.replace(/^chr/, ""))),
      minor: { tickvals: named.map((i) => edges[i + 1]), showgrid: true, gridcolor: "#b9c2cb" },
    };
  }
  return { toPlot: (x) => x, fromPlot: Number, label, layout, edges, indexAt, whole: [0, edges.at(-1)], dotted: true };
}

function fitsOf(panel, offset = 0) {
  return panel.fits.map(([start, end, first, last, provisional]) => (
    { start: start + offset, end: end + offset, first, last, provisional: Boolean(provisional) }
  ));
}

function panelOf(panel, breaks, offset = 0) {
  let time = 0;
  const x = (panel.x ?? panel.dx.map((step) => (time += step))).map((value) => value + offset);
  const moved = breaks.map((item) => ({ ...item, at: item.at + offset, low: item.low + offset, high: item.high + offset }));
  return { column: panel.column, x, y: panel.y, fits: fitsOf(panel, offset), breaks: moved };
}

function facts(members, panels) {
  const total = (name) => members.reduce((sum, series) => sum + series[name], 0);
  const stride = panels.reduce((most, panel) => Math.max(most, panel.stride), 1);
  const thinned = stride > 1 ? ` · thinned, keeping the least and greatest of each ${count(stride, "row")}` : "";
  return `${count(total("n_rows"), "row")} · ${count(total("n_breaks"), "break")}${thinned}`;
}

function seriesCards(content) {
  return content.series.map((series) => {
    const panels = () => series.panels.map((panel) => panelOf(panel, series.breaks));
    const card = { name: series.name, facts: () => facts([series], series.panels), size: series.panels.length, panels };
    series.breaks.forEach((item) => Object.assign(item, { card, offset: 0 }));
    return card;
  });
}

function sampleCards(content, axis) {
  return content.genome.samples.map((sample) => {
    const parts = sample.parts.flatMap(([chromosome, index, column]) => {
      const series = content.series[index];
      const own = series.panels.filter((panel) => panel.column === column);
      return own.map((panel) => ({ series, panel, offset: axis.edges[chromosome] }));
    });
    const panels = () => {
      const pieces = parts.map(({ series, panel, offset }) => panelOf(panel, series.breaks, offset));
      const joined = ["x", "y", "fits", "breaks"].map((name) => [name, pieces.flatMap((piece) => piece[name])]);
      return [{ column: parts[0].panel.column, ...Object.fromEntries(joined) }];
    };
    const card = {
      name: sample.name,
      facts: () => facts(parts.map((part) => part.series), parts.map((part) => part.panel)),
      size: Math.min(parts.length, 1),
      fits: parts.flatMap(({ panel, offset }) => fitsOf(panel, offset)),
      panels,
    };
    for (const { series, panel, offset } of parts) {
      const own = series.breaks.filter((item) => !item.card || item.top_column === panel.column);
      own.forEach((item) => Object.assign(item, { card, offset }));
    }
    return card;
  });
}

class Gallery {
  constructor(cards, axis, chromosomes, note) {
    Object.assign(this, { cards, axis, chromosomes, note, drawers: new WeakMap() });
    const draw = (entries) => entries.forEach((entry) => entry.isIntersecting && this.drawers.get(entry.target)());
    this.watcher = new IntersectionObserver(draw, { rootMargin: "300px" });
    byId("filter").oninput = () => this.filter();
    byId("more").onclick = () => this.extend();
    this.filter();
  }

  filter(first) {
    const wanted = byId("filter").value.toLowerCase();
    const others = this.cards.filter((card) => card !== first && card.name.toLowerCase().includes(wanted));
    this.matching = first ? [first, ...others] : others;
    this.watcher.disconnect();
    document.querySelectorAll("#cards .js-plotly-plot").forEach((chart) => Plotly.purge(chart));
    this.shown = new Map();
    byId("cards").replaceChildren();
    this.extend();
  }

  extend() {
    for (const card of this.matching.slice(this.shown.size, this.shown.size + PAGE)) this.add(card);
    byId("more").hidden = this.shown.size === this.matching.length;
    byId("count").textContent = `${this.shown.size} of ${this.matching.length.toLocaleString("en")}${this.note}`;
  }

  add(card) {
    const chart = make("div", { className: "chart" });
    chart.style.height = `${card.size ? chartHeight(card.size) : 10}px`;
    const note = make("span", { className: "note" }, card.facts(), card.size ? "" : " · no values");
    const header = make("header", {}, make("h3", {}, card.name), note);
    const element = make("article", { className: "card" }, header, chart);
    let show;
    const drawn = () => (show ??= card.size ? drawChart(chart, card.panels(), this.axis) : () => {});
    if (this.chromosomes) {
      const options = ["whole genome", ...this.chromosomes.map(({ name }) => name)].map((name) => make("option", {}, name));
      const onchange = ({ target: { selectedIndex: i } }) => drawn()(i ? this.axis.edges.slice(i - 1, i + 1) : undefined);
      header.append(make("select", { onchange, ariaLabel: "Chromosome" }, ...options));
    }
    this.drawers.set(element, drawn);
    this.shown.set(card, element);
    byId("cards").append(element);
    this.watcher.observe(element);
  }

  zoom(card, range) {
    if (!this.shown.has(card)) this.filter(card);
    const element = this.shown.get(card);
    this.drawers.get(element)()(range);
    element.scrollIntoView({ block: card.size > 4 ? "start" : "center" });
  }

  // From the break before to the one after, but close enough for a short segment to show.
  visit({ card, at, offset, series }) {
    const fits = fitsOf(series.panels[0] ?? { fits: [] });
    const next = fits.findIndex((fit) => fit.start >= at);
    if (next < 1) return this.zoom(card);
    const [before, after] = [at - fits[next - 1].start, fits[next].end - at];
    const reach = 5 * Math.min(before, after) || Math.max(before, after);
    const pad = 0.1 * Math.min(before + after, reach);
    return this.zoom(card, [offset + at - Math.min(before, reach) - pad, offset + at + Math.min(after, reach) + pad]);
  }
}

function ranking(title, breaks, axis, gallery) {
  const signed = (value) => (value === null ? "" : `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(1)} σ`);
  const columns = {
    [axis.dotted ? "position" : "time"]: (item) => axis.label(item.at + item.offset),
    [axis.dotted ? "sample" : "series"]: (item) => item.card.name,
    kind: (item) => item.kind,
    column: (item) => item.top_column ?? "",
    level: formatChange,
    effect: (item) => signed(item.effect),
  };
  const row = (item) => {
    const cells = Object.values(columns).map((text) => make("td", { title: text(item) }, text(item)));
    const badge = item.provisional ? make("span", { className: "badge" }, "provisional") : "";
    const onclick = () => gallery.visit(item);
    const onkeydown = ({ key }) => key === "Enter" && onclick();
    return make("tr", { tabIndex: 0, onclick, onkeydown }, ...cells, make("td", {}, badge));
  };
  const body = make("tbody");
  const more = make("button", { onclick: () => extend(50) }, "Show more");
  function extend(number) {
    body.append(...breaks.slice(body.rows.length, body.rows.length + number).map(row));
    more.hidden = body.rows.length === breaks.length;
  }
  extend(RANKED);
  const head = make("thead", {}, make("tr", {}, ...[...Object.keys(columns), ""].map((name) => make("th", {}, name))));
  const table = make("div", { className: "card scroll" }, make("table", {}, head, body));
  return make("section", { id: title.split(" ")[0].toLowerCase() }, make("h2", {}, title), table, more);
}

async function start() {
  const [library, text] = await Promise.all([unpack("plotly"), unpack("content")]);
  document.head.append(make("script", {}, library));
  const content = JSON.parse(text);
  const { genome, left_out: leftOut } = content;
  content.series.forEach((series) => (series.breaks = []));
  const every = content.breaks.at.map((_, i) => {
    const item = Object.fromEntries(Object.entries(content.breaks).map(([name, values]) => [name, values[i]]));
    item.series = content.series[item.series];
    item.series.breaks.push(item);
    return item;
  });

  const axis = genome ? genomeAxis(genome.chromosomes) : timeAxis(content);
  const cards = genome ? sampleCards(content, axis) : seriesCards(content);
  const omitted = leftOut.series || leftOut.breaks
    ? ` · for size, the page leaves out ${leftOut.series} series and ${count(leftOut.breaks, "break")}` : "";
  const gallery = new Gallery(cards, axis, genome?.chromosomes, omitted);
  const breaks = every.filter((item) => item.card);
  const orders = { "Newest breaks": (a, b) => b.at - a.at, "Strongest breaks": (a, b) => b.gain - a.gain };
  for (const [title, order] of breaks.length ? Object.entries(orders).slice(genome ? 1 : 0) : []) {
    byId("rankings").append(ranking(title, [...breaks].sort(order), axis, gallery));
  }
  if (genome) {
    byId("kind").textContent = "Samples";
    byId("provisional").hidden = true;
    byId("overview").hidden = cards.length < 2;
    const open = (sample, x) => gallery.zoom(cards[sample], axis.edges.slice(axis.indexAt(x), axis.indexAt(x) + 2));
    if (cards.length > 1) drawCohort(document.querySelector("#overview .chart"), cards, axis, open);
  }
  document.body.dataset.ready = "true";
}

start();
