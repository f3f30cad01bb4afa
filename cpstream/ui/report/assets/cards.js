// What the page opens on: the open incidents, the worst first, and then the closed ones. In a genome, the calls.

// Of the event's own column, as another would mislead.
function thumbnail(event) {
  const shows = (trace) => (event.kind === "loh" ? trace.is_alleles : trace.column === (event.column ?? trace.column));
  const trace = event.scene.traces.find(shows);
  const options = { view: new View(spanOf(event)), height: 84, events: () => [event], chosen: () => event };
  return trace && tracePlot(event.scene, trace, options);
}

// The whole card is a link to its event, but for the links and buttons within it.
function card(className, event, title, labels, ...lines) {
  const heading = make("h3", {}, event ? make("a", { href: linkTo(event), title: event.scene.name }, title) : title);
  const header = make("header", {}, heading, labels);
  return make("article", { className: `box card ${className}` }, header, ...lines, event && thumbnail(event));
}

function callCard(event) {
  const place = make("p", { className: "note" }, dotted(placeOf(event), copiesOf(event)));
  return card("", event, event.scene.shortName, eventPills(event), make("p", { className: "sentence" }, event.summary), place);
}

function incidentPills({ events, mark, is_muted: isMuted }) {
  const kinds = new Map(events.map((event) => [event.kind, colourOf(event)]));
  return pills(...[...kinds].map((kind) => pill(...kind)), pill(mark && `marked ${mark}`), pill(isMuted && "muted"));
}

function timesOf({ is_open: isOpen, starts_at: start, lasted, severity }) {
  const [since, length] = isOpen ? ["since ", "for"] : ["", "lasted"];
  return dotted(start !== null && since + axis.label(start), lasted && `${length} ${lasted}`, severity !== null && `severity ${rough(severity)}`);
}

function incidentCard(incident) {
  const { series, events, summary } = incident;
  const worst = events.reduce((a, b) => (b.rank < a.rank ? b : a), events[0]);
  const title = series.length > 1 ? count(series.length, "series") : feed.named.get(series[0])?.shortName ?? series[0] ?? "The feed";
  function member(name) {
    const event = events.find(({ scene }) => scene.name === name);
    return event ? make("a", { href: linkTo(event), title: name }, event.scene.shortName) : seriesLink(name);
  }
  return card(incident.is_open ? "open" : "closed", worst, title, incidentPills(incident),
    make("p", { className: "sentence" }, summary),
    make("p", { className: "note times" }, timesOf(incident)),
    incident.note && make("p", { className: "note remark" }, `“${incident.note}”`),
    series.length > 1 && make("p", { className: "note members" }, abridged(series, 5, member)));
}

// `tell(shown)` gives its heading and the note beside that.
function cardSection(id, items, size, build, tell) {
  const [heading, remark, cards] = [make("h2"), make("span", { className: "note", role: "status" }), make("div", { className: "cards" })];
  const list = paged(cards, size, build, 12);
  function refresh(search) {
    const shown = items.filter((item) => search.matches(item));
    [heading.textContent, remark.textContent] = tell(shown);
    list.set(shown);
  }
  return { refresh, element: make("section", { id }, bar(heading, remark), cards, list.more) };
}

// A filter never hides how many there are.
function tally(shown, all, noun) {
  if (!all.length) return `No ${noun}s${feed.isPart ? " in this part" : ""}`;
  return `${shown.length < all.length ? `${thousands(shown.length)} of ` : ""}${count(all.length, noun)}`;
}

function among(names) {
  const number = new Set(names).size;
  return feed.nScenes > 1 && number > 0 && `in ${thousands(number)} of ${count(feed.nScenes, feed.noun)}`;
}

// A feed that has stopped has no incidents either.
function asOf() {
  if (feed.front === null) return "The feed has no rows.";
  return `in the rows up to ${axis.has_dates ? "" : `${axis.name} `}${axis.label(feed.front)}`;
}

function cardSections() {
  if (axis.isGenome) {
    const calls = feed.events.filter(isNews).sort((a, b) => a.rank - b.rank);
    const order = feed.hasCalls && "furthest from normal first";
    const tell = (shown) => [
      tally(shown, calls, feed.hasCalls ? "call" : "alarm"),
      dotted(among(shown.map(({ scene }) => scene)), shown.length > 1 && order),
    ];
    return [cardSection("calls", calls, 3, callCard, tell)];
  }
  const section = (status, all, size, order, otherwise) => cardSection(status, all, size, incidentCard, (shown) => [
    tally(shown, all, `${status} incident`),
    all.length ? dotted(among(shown.flatMap(({ series }) => series)), shown.length > 1 && order) : otherwise,
  ]);
  const [open, closed] = [true, false].map((wanted) => feed.incidents.filter(({ is_open: isOpen }) => isOpen === wanted));
  const sections = [section("open", open, 24, "most severe first", asOf())];
  return closed.length ? [...sections, section("closed", closed, 3, "newest first")] : sections;
}
