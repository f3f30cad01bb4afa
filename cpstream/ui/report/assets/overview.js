// All series or samples on one axis, and the tables of what lies in the span.

const CALLS = {
  amplification: "amplification", gain: "gain", loss: "loss", deletion: "deletion", loh: "loss of heterozygosity",
};

const has = (events, group) => events.some((event) => event.group === group);
const inView = (view) => (view?.part ? ` ${axis.stretch(view.part)}` : "");

// A box to tick for a group of events, if there are any.
function tickBox(group, events) {
  const number = events.filter((event) => event.group === group).length;
  const noun = group === "episode" ? "episode" : feed.hasCalls ? "break" : "routine break";
  const box = make("input", { type: "checkbox", name: group });
  box.onchange = () => choose({ [group]: box.checked ? "1" : "" });
  return number > 0 && make("label", {}, box, count(number, noun));
}

// A table under its heading, which says how much of the `total` the view and the filter leave.
function listing(id, title, table, view) {
  const remark = note();
  function set(items, total) {
    table.set(items);
    const share = thousands(items.length) + (items.length < total ? ` of ${thousands(total)}` : "");
    remark.textContent = `${share} listed${inView(view)}`;
  }
  return { set, element: make("section", { id }, bar(make("h2", {}, title), remark), table.element) };
}

function lane(view, readout, [scene, events]) {
  const link = sceneLink(scene, view.part);
  const canvas = strip(view, (brush) => paintLane(brush, view, scene, events), false);
  function eventAt({ offsetX }) {
    const near = [offsetX - 6, offsetX + 6].map((pixel) => view.span[0] + (pixel * view.width) / canvas.clientWidth);
    return events.find(({ span }) => overlaps(span, near));
  }
  canvas.onmousemove = (mouse) => {
    const event = eventAt(mouse);
    readout.replaceChildren(event ? dotted(scene.name, placeOf(event), event.summary, copiesOf(event)) : "");
  };
  canvas.onclick = (mouse) => (location.hash = eventAt(mouse) ? linkTo(eventAt(mouse)) : link.hash);
  return make("div", { className: "lane" }, link, canvas);
}

function overview(search) {
  const { scenes, events, regions } = feed;
  let [ticked, shown] = [[], []];
  const view = new View(feed.whole, () => subjectAmong(shown, view));
  const [readout, remark] = [readoutElement(), note()];
  const lanes = make("div", { className: `lanes${axis.isGenome ? " dense" : ""}` });
  const laneList = paged(lanes, axis.isGenome ? 40 : 15, (row) => lane(view, readout, row), 100);
  const eventList = listing("list", feed.hasCalls ? "Calls" : "Breaks", eventTable(true), view);
  const regionList = regions.length > 0 && listing("regions", "Most frequent regions", regionTable(), view);
  const sampleList = feed.hasCalls && listing("samples", "Samples", sampleTable(view));
  const isListed = (region) => view.holds(region.span) && search.matches(region);

  function narrow() {
    const inside = shown.filter(({ span }) => view.holds(span));
    const own = groupBy(inside, ({ scene }) => scene);
    // The most pressing series come first, and the samples that have calls.
    const urgency = (list) => list.reduce((least, { rank }) => Math.min(least, axis.isGenome ? 0 : rank), Infinity);
    const rows = scenes.filter((scene) => own.has(scene) || search.matches(scene))
      .map((scene) => [scene, own.get(scene) ?? [], urgency(own.get(scene)?.filter(isNews) ?? [])]);
    if (sampleList) sampleList.set(rows.map(([scene]) => scene), feed.nScenes);
    laneList.set(rows.sort((a, b) => a[2] - b[2] || 0));
    const touched = rows.filter((row) => row[2] < Infinity).length;
    const what = `${feed.hasCalls ? "a call" : "an alarm"}${choice.filter.trim() && " that matches"}`;
    remark.textContent = `${thousands(touched)} of ${count(feed.nScenes, feed.noun)} with ${what}${inView(view)}`;
    eventList.set(inside, ticked.length);
    if (regionList) regionList.set(regions.filter(isListed), regions.length);
  }
  view.follow(narrow);

  function show({ span }) {
    ticked = events.filter((event) => isNews(event) || choice[event.group]);
    shown = ticked.filter((event) => search.matches(event));
    view.show(span);
  }

  const box = chartBox(view, axis.isGenome ? "The cohort" : "The fleet on one timeline");
  const ruler = Object.assign(make("canvas").getContext("2d"), { font: "13px system-ui, sans-serif" });
  const longest = scenes.reduce((most, { shortName }) => Math.max(most, ruler.measureText(shortName).width), 0);
  box.style.setProperty("--gutter", `${clamp(Math.ceil(longest) + 10, 50, Math.min(240, innerWidth / 3))}px`);
  const key = legend(feed.hasCalls ? CALLS : {
    alarm: "alarm",
    outage: has(events, "outage") && "no readings",
    routine: has(events, "routine") && "routine break",
    episode: has(events, "episode") && "episode",
  });
  if (!axis.isGenome) key.append(make("span", {}, "Pale bands are states. Click a bar to see its series."));
  const tallied = axis.frequencies.length ? frequencyPanel(view, readout) : togetherPanel(view, () => shown, readout);
  box.append(tallied, lanes, key);
  const top = bar(make("h2", {}, axis.isGenome ? "Cohort" : "Fleet"), remark,
    controls(tickBox("routine", events), tickBox("episode", events), ...zoomControls(view)));
  const tables = [regionList, sampleList, eventList].map((each) => each.element);
  const element = make("div", {}, make("section", { id: "fleet" }, top, box, laneList.more), ...tables);
  return { view, show, element };
}
