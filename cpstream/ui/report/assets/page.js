// The page: an overview of the feed, and the detail of one series or sample. The address says which is shown.

const byId = (id) => document.getElementById(id);
const bar = (...children) => make("div", { className: "bar" }, ...children);
const controls = (...children) => make("div", { className: "controls" }, ...children);
const isNews = (event) => event.group === "alarm" || event.group === "call";
const has = (events, group) => events.some((event) => event.group === group);
const CALLS = { amplification: "amplification", gain: "gain", loss: "loss", deletion: "deletion", loh: "loss of heterozygosity" };

// What the reader has asked to see, in every list and chart.
class Choice {
  constructor(axis) {
    Object.assign(this, { axis, text: "", genes: [], routine: false, episode: false });
  }

  filter(text) {
    this.text = text.trim().toLowerCase();
    this.genes = this.axis.genes.filter(([, , name]) => name.toLowerCase() === this.text);
  }

  names(scene) {
    return scene.name.toLowerCase().includes(this.text);
  }

  matches(event) {
    event.words ??= `${event.scene?.name ?? ""} ${event.kind} ${event.summary}`.toLowerCase();
    return event.words.includes(this.text) || this.genes.some(([low, high]) => low < event.high && high > event.low);
  }

  // A box to tick for a group of events, if there are any.
  toggle(group, events, onchange) {
    const number = events.filter((event) => event.group === group).length;
    const noun = group === "episode" ? "episode" : this.axis.hasCalls ? "break" : "routine break";
    const box = make("input", { type: "checkbox", name: group, checked: this[group] });
    box.onchange = () => {
      this[group] = box.checked;
      onchange();
    };
    return number ? make("label", {}, box, count(number, noun)) : "";
  }
}

function attention({ axis, scenes, events, notices }, choice) {
  const order = axis.hasCalls ? (a, b) => a.rank - b.rank : (a, b) => Boolean(b.alert) - Boolean(a.alert) || b.at - a.at;
  const news = [...notices, ...events.filter(isNews)].sort(order);
  const [heading, note] = [make("h2"), make("span", { className: "note", role: "status" })];
  const cards = make("div", { className: "cards" });
  const list = paged(cards, axis.isGenome || scenes.length === 1 ? 3 : 6, (event) => card(event, axis, scenes.length === 1), 12);
  function refresh() {
    const shown = news.filter((event) => choice.matches(event));
    const open = shown.filter((event) => event.alert).length;
    const [noun, rest] = [axis.hasCalls ? "call" : "alarm", shown.length - open];
    const touched = new Set(shown.map((event) => event.scene).filter(Boolean)).size;
    const among = `in ${thousands(touched)} of ${count(scenes.length, axis.isGenome ? "sample" : "series")}`;
    const parts = [open && count(open, "open alert"), rest && count(rest, open ? `other ${noun}` : noun)].filter(Boolean);
    heading.textContent = parts.join(", and ") || (choice.text ? `No ${noun} matches` : `No ${noun}s`);
    const words = [scenes.length > 1 && among, shown.length > 1 && (axis.hasCalls ? "furthest from normal first" : "newest first")];
    note.textContent = shown.length ? words.filter(Boolean).join(", ") : choice.text ? "" : "Nothing needs attention.";
    list.set(shown);
  }
  return { refresh, element: make("section", { id: "attention" }, bar(heading, note), cards, list.more) };
}

// All scenes on one axis, and the table of what lies in the span.
function fleet({ axis, scenes, events, whole }, choice) {
  const view = new View(whole);
  let shown = [];
  const readout = make("output", { className: "note" });
  const hasFrequencies = axis.frequencies.length > 0;
  const peak = make("button", { id: "peak", hidden: true });
  const summary = hasFrequencies ? frequencyPlot(view, axis, readout) : togetherPlot(view, axis, () => shown, readout, peak);
  const lanes = make("div", { className: `lanes${axis.isGenome ? " dense" : ""}` });
  const list = paged(lanes, axis.isGenome ? 40 : 15, ([scene, own]) => {
    const link = make("a", { href: address(axis, { series: scene.name }, view.isWhole ? null : view.span), title: scene.name }, make("bdi", {}, scene.name));
    const lane = strip(() => view.span, (brush) => paintLane(brush, view, scene, own));
    function eventAt({ offsetX }) {
      const pixel = (view.span[1] - view.span[0]) / lane.clientWidth;
      const at = view.span[0] + offsetX * pixel;
      return own.find(({ low, high }) => at > low - 6 * pixel && at < high + 6 * pixel);
    }
    lane.onmousemove = (mouse) => readout.replaceChildren(...[eventAt(mouse)].filter(Boolean).map((event) => `${scene.name} · ${axis.label(event.at)} · ${event.summary}`));
    lane.onclick = (mouse) => (location.hash = eventAt(mouse) ? linkTo(eventAt(mouse), axis) : link.hash);
    return make("div", { className: "lane" }, link, lane);
  }, 100);
  const [table, note, tally] = [eventTable(axis, true), make("span", { className: "note" }), make("span", { className: "note" })];

  function narrow() {
    const inside = shown.filter((event) => view.holds(placeOf(event)));
    const own = new Map(scenes.map((scene) => [scene, []]));
    inside.forEach((event) => own.get(event.scene).push(event));
    const newest = (list) => list.reduce((last, event) => (isNews(event) ? Math.max(last, axis.isGenome ? 0 : event.at) : last), -Infinity);
    const rows = [...own].filter(([scene, list]) => list.length || choice.names(scene)).map((row) => [...row, newest(row[1])]);
    const touched = rows.filter((row) => row[2] > -Infinity).length;
    list.set(rows.sort((a, b) => b[2] - a[2] || a[0].place - b[0].place));
    table.set(inside);
    const span = view.isWhole ? "" : ` from ${view.span.map((x) => axis.label(x > 1e6 ? Math.round(x / 1e3) * 1e3 : x)).join(" to ")}`;
    note.textContent = `${thousands(touched)} of ${count(rows.length, axis.isGenome ? "sample" : "series")} with ${axis.hasCalls ? "a call" : "an alarm"}${span}`;
    tally.textContent = `${thousands(inside.length)} listed${span}`;
  }
  view.follow(narrow);
  function refresh() {
    shown = events.filter((event) => (isNews(event) || choice[event.group]) && choice.matches(event));
    toggles.querySelectorAll("input").forEach((box) => (box.checked = choice[box.name]));
    view.show(view.span);
  }

  const toggles = controls(choice.toggle("routine", events, refresh), choice.toggle("episode", events, refresh), ...zoomControls(view, axis));
  const box = chartBox(view, axis.isGenome ? "The cohort" : "The fleet on one timeline");
  const title = make("h3", {}, hasFrequencies ? "Gained and lost, among the samples measured there" : "Series that broke together");
  const key = legend(axis.hasCalls ? CALLS : { alarm: "alarm", routine: has(events, "routine") && "routine break", episode: has(events, "episode") && "episode" });
  if (!axis.isGenome) key.append(make("span", {}, "Pale bands are states. Click a bar to see its series."));
  box.append(make("div", { className: "panel" }, make("header", {}, title, peak, readout), summary), lanes, key);
  const element = make("div", {},
    make("section", { id: "fleet" }, bar(make("h2", {}, axis.isGenome ? "Cohort" : "Fleet"), note, toggles), box, list.more),
    make("section", { id: "list" }, bar(make("h2", {}, axis.hasCalls ? "Calls" : "Breaks"), tally), table.element));
  return { view, refresh, element };
}

function detail(scene, { axis, scenes }, choice) {
  const view = new View(scene.whole);
  let chosen;
  const events = () => scene.events.filter((event) => event.group !== "routine" || choice.routine || event === chosen);
  const callout = make("p", { className: "callout", role: "status" });

  function step(direction) {
    const ordered = events().sort((a, b) => a.at - b.at);
    const from = chosen?.at ?? view.span[direction > 0 ? 0 : 1] - direction;
    const next = chosen ? ordered[ordered.indexOf(chosen) + direction] : direction > 0 ? ordered.find(({ at }) => at > from) : ordered.findLast(({ at }) => at < from);
    if (next) location.hash = linkTo(next, axis);
  }
  const box = chartBox(view, `Chart of ${scene.name}`, { n: () => step(1), p: () => step(-1) });
  // Room for the ticks, which have about two digits fewer than the readings.
  const digits = Math.max(...scene.traces.flatMap(({ y }) => y.slice(0, 9).map((value) => plain(value).length - 2)));
  if (digits > 5) box.style.setProperty("--gutter", `${Math.min(7.5 * digits + 8, 90)}px`);
  const lane = (name, paint) => make("div", { className: "lane" }, make("span", {}, name), strip(() => view.span, paint, view));
  if (scene.bands.length > 1) box.append(lane(axis.isGenome ? "call" : "state", (brush) => paintLane(brush, view, scene, [], true)));
  const panels = scene.traces.map((trace, place) => {
    const readout = make("output", { className: "note", ariaLive: "off" });
    const height = trace.is_alleles ? 120 : axis.isGenome || scene.traces.length === 1 ? 260 : scene.traces.length < 4 ? 180 : 130;
    const hasTicks = place === scene.traces.length - 1 || scene.traces.length > 3;
    const chart = tracePlot(scene, trace, { view, axis, events, chosen: () => chosen, readout, height, hasTicks });
    return make("div", { className: "panel" }, make("header", {}, make("h3", {}, trace.label), readout), chart);
  });
  box.append(...(panels.length ? panels : [make("p", { className: "empty" }, "No values.")]));
  if (axis.genes.length) box.append(lane("genes", (brush) => paintGenes(brush, view, axis.genes, choice.text)));
  const keys = { reading: "reading", fit: "segment", cycle: scene.traces.some((trace) => trace.cycle) && "expected cycle", alarm: has(scene.events, "alarm") && "alarm, in its 90% interval; dashed while provisional", episode: has(scene.events, "episode") && "episode" };
  box.append(legend(axis.hasCalls ? CALLS : keys));
  const stride = Math.max(...scene.traces.map((trace) => trace.stride));
  if (stride > 1) box.append(make("p", { className: "note" }, `Away from breaks, thinned to the least and the greatest of each ${count(stride, "row")}.${scenes.length > 1 ? " For more, run the report with --only." : ""}`));

  const table = eventTable(axis, false);
  function refresh() {
    table.set(events().filter((event) => choice.matches(event)));
    view.show(view.span);
  }
  function open(asked, span) {
    const at = asked.has("at") ? axis.write(axis.read(asked.get("at")) || 0) : null;
    chosen = scene.events.find((event) => event.kind === (asked.get("kind") ?? event.kind) && axis.write(event.at) === at);
    view.show(span ?? (chosen && spanOf(chosen, axis)));
    callout.remove();
    if (!chosen) return;
    const panel = panels[scene.traces.findIndex(({ column }) => column === chosen.column)] ?? panels[0];
    callout.replaceChildren(pills(chosen, axis), chosen.summary, " ", make("span", { className: "note" }, axis.label(chosen.at)));
    panel?.firstChild.after(callout);
    box.focus({ preventScroll: true });
    (box.offsetHeight < innerHeight - 110 ? box : panel ?? box).scrollIntoView({ block: "nearest" });
  }

  const heading = make("h2", { tabIndex: -1 }, scenes.length === 1 && scene.name === "all" ? "Readings" : scene.name);
  const back = scenes.length > 1 ? make("a", { href: "#", id: "back" }, axis.isGenome ? "← Cohort" : "← Fleet") : "";
  const facts = make("span", { className: "note" }, count(scene.n_rows, axis.isGenome ? "bin" : "row"));
  const top = bar(back, heading, facts, controls(choice.toggle("routine", scene.events, refresh), ...zoomControls(view, axis)));
  top.classList.add("sticky");
  const element = make("section", {}, make("div", {}, top, box), bar(make("h2", {}, axis.hasCalls ? "Calls" : "Breaks and episodes")), table.element);
  return { scene, view, heading, refresh, open, element };
}

async function load() {
  const text = atob(byId("content").textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const content = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  Object.assign(colours, content.colours, { states: content.stateColours });
  document.documentElement.style.setProperty("--alarm", colours.alarm);
  const axis = axisOf(content.axis);
  axis.hasCalls = axis.isGenome && content.scenes.some((scene) => scene.bands.length);
  const hull = (spans) => spans.reduce(([first, last], [from, to]) => [Math.min(first, from), Math.max(last, to)], [Infinity, -Infinity]);
  for (const [place, scene] of content.scenes.sort((a, b) => natural(a.name, b.name)).entries()) {
    Object.assign(scene, { place, isGenome: axis.isGenome });
    scene.events.forEach((event) => (event.scene = scene));
  }
  const whole = content.scenes.length ? hull(content.scenes.map((scene) => scene.whole)) : [0, 1];
  return { ...content, axis, whole, events: content.scenes.flatMap((scene) => scene.events) };
}

async function start() {
  const feed = await load();
  const { axis, scenes, leftOut } = feed;
  const choice = new Choice(axis);
  const [news, all] = [attention(feed, choice), scenes.length > 1 ? fleet(feed, choice) : null];
  const missing = make("p", { className: "box empty more", role: "alert", hidden: true });
  byId("overview").append(missing, news.element, all?.element ?? "");
  let [shown, home, isRouting] = [null, { hash: "#", scroll: 0 }, false];

  // The address follows the view, so that it can be passed on.
  function remember(view, fields) {
    view.follow(() => {
      if (isRouting) return;
      const hash = address(axis, fields, view.isWhole ? null : view.span);
      if (hash !== (location.hash || "#")) history.replaceState(null, "", hash);
    });
  }
  function refresh() {
    isRouting = true;
    [news, all, shown].forEach((part) => part?.refresh());
    isRouting = false;
  }

  function route({ oldURL } = {}) {
    const asked = new URLSearchParams(location.hash.slice(1));
    const name = asked.get("series") ?? asked.get("sample");
    const scene = scenes.find((each) => each.name === name);
    const [wanted, was] = [scene ?? (all ? undefined : scenes[0]), shown];
    const whole = wanted?.whole ?? feed.whole;
    const ends = ["from", "to"].map((end) => (asked.get(end) ? axis.read(asked.get(end)) : NaN));
    const span = ends.some(Number.isFinite) ? ends.map((x, i) => (Number.isFinite(x) ? x : whole[i])) : undefined;
    Object.assign(missing, { hidden: name === null || Boolean(scene), textContent: `This report has no series named “${name}”.` });
    if (wanted && !was && oldURL) home = { hash: new URL(oldURL).hash || "#", scroll: scrollY, focus: document.activeElement };
    isRouting = true;
    byId("overview").hidden = Boolean(wanted && all);
    if (wanted !== was?.scene) {
      shown = wanted ? detail(wanted, feed, choice) : null;
      byId("detail").replaceChildren(shown?.element ?? "");
      shown?.refresh();
      if (shown) remember(shown.view, { series: wanted.name });
      if (shown && all) {
        byId("back").href = home.hash;
        scrollTo(0, 0);
        shown.heading.focus({ preventScroll: true });
      }
    }
    if (shown) shown.open(asked, span);
    else if (all) {
      const isMoved = address(axis, {}, span) !== address(axis, {}, all.view.isWhole ? null : all.view.span);
      if (isMoved) all.view.show(span);
      if (was && was.routine !== choice.routine) all.refresh();
      if (was) scrollTo(0, home.scroll);
      home.focus?.focus({ preventScroll: true });
    }
    if (shown && shown !== was) shown.routine = choice.routine;
    isRouting = false;
  }

  if (all) remember(all.view, {});
  if (axis.isGenome) byId("filter").placeholder = "Filter by sample, call or gene";
  byId("filter").oninput = ({ target }) => {
    choice.filter(target.value);
    refresh();
  };
  if (leftOut.scenes || leftOut.events) {
    byId("left-out").textContent = `For size, this page leaves out ${count(leftOut.scenes, "series")} and ${count(leftOut.events, "event")}, the least pressing. The tables have all.`;
  }
  history.scrollRestoration = "manual";
  addEventListener("hashchange", route);
  refresh();
  route();
  document.body.dataset.ready = "true";
}

start();
