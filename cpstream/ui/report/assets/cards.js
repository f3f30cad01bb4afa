// What the page opens on: the open incidents, the worst first, and then the closed ones. In a genome, the calls.

// Of the event's own column, as another would mislead.
function thumbnail(event, span = spanOf(event)) {
  const shows = (trace) => (event.kind === "loh" ? trace.is_alleles : trace.column === (event.column ?? trace.column));
  const trace = event.scene.traces.find(shows);
  const options = { view: new View(span), height: 84, events: () => [event], chosen: () => event };
  return trace && tracePlot(event.scene, trace, options);
}

const linked = (text, href, title) => (href ? make("a", { href, title }, text) : text);

// The link of its title covers the whole card, but for the links and buttons within it.
function card(className, title, labels, ...parts) {
  const header = make("header", {}, make("h3", {}, title), ...labels);
  return make("article", { className: `box card ${className}` }, header, ...parts);
}

function callCard(event) {
  return card("", linked(event.scene.shortName, linkTo(event), event.scene.name), [eventPills(event)],
    make("p", { className: "sentence" }, event.summary),
    make("p", { className: "note" }, dotted(placeOf(event), copiesOf(event))),
    thumbnail(event));
}

function incidentPills({ kinds, labels, events }) {
  const shown = new Map(events.length ? events.map((each) => [each.kind, colourOf(each)]) : kinds.map((k) => [k]));
  return pills(...[...shown].map((kind) => pill(...kind)), ...labels.map((label) => pill(label)));
}

function timesOf({ is_open: isOpen, starts_at: start, lasted, severity }) {
  const [since, length] = isOpen ? ["since ", "for"] : ["", "lasted"];
  const when = start !== null && since + axis.named(start);
  return dotted(when, lasted && `${length} ${lasted}`, severity !== null && `severity ${plain(severity, 2)}`);
}

// One that has no event, such as a silence that has ended, still has a span in its series.
function linkWithin({ events, starts_at: start, ends_at: end }, name) {
  const [scene, event] = [feed.named.get(name), events.find((each) => each.scene.name === name)];
  if (event) return linkTo(event);
  return scene && address({ scene, span: start === null ? undefined : spanOf({ scene, span: [start, end ?? start] }) });
}

// The picture of a closed incident shows its recovery too.
function spanWithEnd(event, end) {
  const [from, to] = spanOf(event);
  return [from, clamp(end === null ? to : end + (end - from) / 4, to, Math.max(to, event.scene.whole[1]))];
}

function incidentCard(incident) {
  const { series, events: [worst], is_open: isOpen, n_recovered: recovered } = incident;
  const short = (name) => feed.named.get(name)?.shortName ?? name;
  const named = (name, text = short(name)) => linked(text, linkWithin(incident, name), name);
  const [lead, many] = [worst?.scene.name ?? series[0], count(series.length, "series")];
  const title = series.length ? named(lead, series.length > 1 ? many : short(lead)) : "The feed";
  const line = (className, ...parts) => make("p", { className }, ...parts);
  const id = incident.is_recorded && make("code", { className: "note", title: "For cpstream mark" }, incident.id);
  return card(isOpen ? "open" : "closed", title, [incidentPills(incident), id],
    ...incident.sentences.map((sentence) => line("sentence", sentence)),
    line("note times", dotted(timesOf(incident), isOpen && recovered > 0 && `${thousands(recovered)} recovered`)),
    incident.note && line("remark", `“${incident.note}”`),
    series.length > 1 && line("note members", abridged(series, 5, (name) => named(name))),
    worst && thumbnail(worst, spanWithEnd(worst, incident.ends_at)));
}

// Why a fault in some series might not be sent, or not be known for one.
function caveats() {
  const line = (id, title, ...parts) => make("p", { id }, make("b", {}, title), " ", ...parts);
  return make("div", { className: "caveats" },
    feed.mutes.length > 0 && line("mutes", "Muted:", abridged(feed.mutes.map(({ sentence }) => sentence), 5)),
    feed.learning.length > 0 && line("learning", "Still learning their habits, so only gross faults alert:",
      abridged(feed.learning.toSorted(natural), 8, (name) => seriesLink(name))));
}

// `tell(shown)` gives its heading and the note beside that.
function cardSection(id, items, size, build, tell) {
  const [heading, cards] = [make("h2"), make("div", { className: "cards" })];
  const remark = make("span", { className: "note", role: "status" });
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
  const age = Date.parse(byId("written").dateTime) - feed.front;
  const isOld = axis.has_dates && age > (axis.zone ? HOUR : DAY); // times with no zone may be a day off
  return `in the rows up to ${axis.named(feed.front)}${isOld ? `, ${lengthOf(age)} before this page was written` : ""}`;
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
  const [open, closed] = [true, false].map((wanted) => feed.incidents.filter((each) => each.is_open === wanted));
  const first = section("open", open, 12, "most severe first", asOf());
  first.element.append(caveats());
  return closed.length ? [first, section("closed", closed, 3, "newest first")] : [first];
}
