// The page's address holds all that the reader has chosen, so that a link shows the same to another.

// What every link carries on: the filter, the ticked boxes, and each table's order.
const CARRIED = ["filter", "routine", "episode", "sort", "sort-regions", "sort-samples"];
const choice = {};

function choose(changes) {
  Object.assign(choice, changes);
  dispatchEvent(new Event("choice"));
}

function address({ scene, span, event, ...changes } = {}) {
  const fields = {
    series: scene?.name,
    ...(span && { from: axis.write(span[0]), to: axis.write(span[1], true) }),
    ...(event && { at: axis.write(event.at), kind: event.kind, column: isNamedTwice(event) && event.column }),
    ...choice,
    ...changes,
  };
  return `#${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`.replaceAll("%3A", ":");
}

function isNamedTwice(event) {
  return event.scene.events.some((each) => each !== event && each.at === event.at && each.kind === event.kind);
}

const linkTo = (event) => address({ scene: event.scene, span: spanOf(event), event });

// The span that shows an event, a region or a gene with enough on both sides.
function spanOf({ view, span: [low, high], scene }) {
  if (view) return view;
  const [first, last] = axis.isGenome ? axis.chromosomeAt(low) : scene.whole;
  const margin = high > low ? 3 * (high - low) + 0.015 * (last - first) : 0.1 * (last - first);
  return [Math.max(low - margin, first), Math.min(high + margin, last)];
}

// What the address asks for. `problems` tell where the page has to show something else.
function readAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const problems = new Set();
  const tell = (problem) => void problems.add(problem);
  CARRIED.forEach((name) => (choice[name] = asked.get(name) ?? ""));

  const name = asked.get("series") ?? asked.get("sample");
  if (name !== null && !feed.named.has(name)) tell(`This report has no ${feed.noun} named “${name}”.`);
  const scene = feed.named.get(name) ?? (feed.scenes.length === 1 ? feed.scenes[0] : undefined);

  function read(field) {
    const x = asked.get(field) ? axis.read(asked.get(field), field === "to", tell) : undefined;
    if (x === undefined || Number.isFinite(x)) return x;
    return tell(`This feed has no ${axis.isGenome ? "place" : "time"} “${asked.get(field)}”.`);
  }
  const [from, to, at] = ["from", "to", "at"].map(read);
  const event = at === undefined ? undefined : scene?.events.find((each) => isAsked(each, at, asked));
  if (at !== undefined && scene && !event) tell(`Nothing is marked at ${axis.label(at)}. A break can move or go.`);
  const span = (from ?? to) === undefined ? event && spanOf(event) : within(scene, from, to, tell);
  return { scene, span, event, problems: [...problems] };
}

// A link has times only to the microsecond.
function isAsked(event, at, asked) {
  const isAlike = ["kind", "column"].every((field) => event[field] === (asked.get(field) ?? event[field]));
  return isAlike && Math.abs(event.at - at) <= 1 && axis.write(event.at) === axis.write(at);
}

// As much of a span as the series or the feed has.
function within(scene, from, to, tell) {
  const [first, last] = scene?.whole ?? feed.whole;
  const span = [Math.max(from ?? first, first), Math.min(to ?? last, last)];
  const owner = scene && feed.scenes.length > 1 ? scene.name : "This feed";
  const has = axis.isGenome ? "" : ` ${owner} runs ${axis.stretch([first, last])}.`;
  if (span[0] >= span[1]) return tell(`The link asks for a span that has no data, so all is shown.${has}`);
  const slack = 0.01 * (span[1] - span[0]); // for the rounding of a link's times
  if (from < first - slack || to > last + slack) tell(`Only part of the span in the link has data.${has}`);
  return span;
}
