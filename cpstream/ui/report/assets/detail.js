// One series or sample: what is open in it, a chart per column, and the table of what lies in the span.

// What the charts leave out, and how to see it.
function omissions({ name, traces, undrawn }) {
  const stride = Math.max(...traces.map((trace) => trace.stride));
  const hint = !feed.isPart && ` For more, write a report with --only '${name}'.`;
  const columns = `${count(undrawn.length, "more column")} ${undrawn.length > 1 ? "are" : "is"} not drawn: `;
  const rows = `Away from breaks, thinned to the least and the greatest of each ${count(stride, "row")}.`;
  return [
    undrawn.length > 0 && make("p", { className: "note", id: "undrawn" }, columns, abridged(undrawn, 8), ".", hint),
    stride > 1 && make("p", { className: "note" }, rows, feed.nScenes > 1 && hint),
  ];
}

// The open incidents of a series, and of the whole feed.
function standing({ name }) {
  const own = feed.incidents.filter((each) => each.is_open && (!each.series.length || each.series.includes(name)));
  const parts = (each) => [incidentPills(each), each.sentences.join("; "), " ", note(timesOf(each))];
  return own.map((each) => make("p", { className: "standing" }, ...parts(each)));
}

function seriesLegend({ traces, events }) {
  return legend(feed.hasCalls ? CALLS : {
    reading: "reading",
    expected: traces.some(({ expected }) => expected) && "expected, ± 2 standard deviations",
    level: traces.some(({ levels }) => levels.length) && "a segment's level",
    alarm: has(events, "alarm") && "alarm, in its 90% interval; dashed while provisional",
    outage: has(events, "outage") && "no readings",
    episode: has(events, "episode") && "episode",
  });
}

function detail(scene, search) {
  const { traces } = scene;
  let chosen;
  const events = () => scene.events.filter((event) => event.group !== "routine" || choice.routine || event === chosen);
  const subject = () => (chosen && view.holds(chosen.span) ? middleOf(chosen, view) : subjectAmong(events(), view));
  const view = new View(scene.whole, subject);

  function step(direction) {
    const ordered = events().sort((a, b) => direction * (a.at - b.at));
    const edge = view.span[direction > 0 ? 0 : 1];
    const next = chosen ? ordered[ordered.indexOf(chosen) + 1] : ordered.find(({ at }) => direction * (at - edge) >= 0);
    if (next) location.hash = linkTo(next);
  }
  const box = chartBox(view, `Chart of ${scene.name}`, { n: () => step(1), p: () => step(-1) });
  // Room for the ticks, which have the readings' whole digits and a few more.
  const digits = Math.max(...traces.map(({ y }) => Math.log10(Math.abs(y[0]) || 1) + 3));
  if (digits > 6) box.style.setProperty("--gutter", `${Math.min(7.5 * digits + 8, 90)}px`);

  const lane = (name, paint) => make("div", { className: "lane" }, make("span", {}, name), strip(view, paint));
  const panels = traces.map((trace, place) => {
    const readout = readoutElement();
    const height = trace.is_alleles ? 120 : axis.isGenome || traces.length === 1 ? 260 : traces.length < 4 ? 180 : 130;
    const hasTicks = place === traces.length - 1 || traces.length > 3;
    const options = { view, events, chosen: () => chosen, readout, height, hasTicks };
    return panel(trace.label, [readout], tracePlot(scene, trace, options));
  });
  const bandName = axis.isGenome ? "copies" : "state";
  box.append(...[
    scene.bands.length > 1 && lane(bandName, (brush) => paintLane(brush, view, scene, [], true)),
    ...(panels.length ? panels : [make("p", { className: "empty" }, "No values.")]),
    axis.genes.length > 0 && lane("genes", (brush) => paintGenes(brush, view, search.terms.map(({ word }) => word))),
    seriesLegend(scene),
    ...omissions(scene),
  ].filter(Boolean));

  const list = listing("own", feed.hasCalls ? "Calls" : "Breaks and episodes", eventTable(false), view);
  const isListed = (event) => view.holds(event.span) && search.matchesWithin(event);
  view.follow(() => list.set(events().filter(isListed), events().length));

  const callout = make("p", { className: "callout", role: "status" });
  function show({ span, event }) {
    chosen = event;
    view.show(span);
    if (!event) return callout.remove();
    callout.replaceChildren(eventPills(event), event.summary, " ", note(dotted(placeOf(event), copiesOf(event))));
    (panels[traces.findIndex(({ column }) => column === event.column)] ?? panels[0])?.firstChild.after(callout);
  }

  function reveal() {
    if (!chosen) return heading.focus({ preventScroll: true });
    box.focus({ preventScroll: true });
    (box.offsetHeight < innerHeight - 110 ? box : callout.parentNode ?? box).scrollIntoView({ block: "nearest" });
  }

  const isAlone = feed.scenes.length === 1;
  const heading = make("h2", { tabIndex: -1 }, isAlone && scene.name === "all" ? "Readings" : scene.name);
  const back = !isAlone && make("a", { id: "back" }, axis.isGenome ? "← Cohort" : "← Fleet");
  const facts = note(dotted(count(scene.n_rows, axis.isGenome ? "bin" : "row"), fitOf(scene)));
  const isMuted = feed.mutes.some(({ series }) => series.includes(scene.name));
  const labels = pills(pill(isMuted && "muted"), pill(feed.learning.includes(scene.name) && "still learning"));
  const top = bar(back, heading, facts, labels, controls(tickBox("routine", scene.events), ...zoomControls(view)));
  top.classList.add("sticky");
  const element = make("div", {}, make("section", {}, top, ...(isAlone ? [] : standing(scene)), box), list.element);
  return { scene, view, back, show, reveal, element, get event() { return chosen; } };
}
