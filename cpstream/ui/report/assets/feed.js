// The page's content, which report/content.py has packed.

let feed, axis;

const isNews = (event) => event.group !== "routine" && event.group !== "episode";
const isBreak = (event) => event.group === "alarm" || event.group === "routine";
const colourOf = (event) => colours[event.group === "call" ? event.kind : event.group];

// Spans of a genome are half-open, so that what starts at one chromosome's first base is not in the one before.
function overlaps([low, high], [from, to]) {
  return axis.isGenome ? Math.max(high, low + 1) > from && low < to : high >= from && low <= to;
}

function genesIn(span) {
  return [...new Set(axis.genes.filter((gene) => overlaps(gene, span)).map(([, , name]) => name))];
}

// Long names lose the words that all of them start or end with, and keep what tells them apart.
function shortNames(names) {
  const LONG = 16;
  const words = names.map((name) => name.split(/([^\p{L}\p{N}]+)/u));
  const fewest = words.reduce((least, { length }) => Math.min(least, length), Infinity);
  function shared(place, most) {
    let number = 0;
    while (number < most && words.every((each) => each.at(place(number)) === words[0].at(place(number)))) number++;
    return number;
  }
  if (names.length < 2 || names.every(({ length }) => length <= LONG)) return names;
  let head = shared((i) => i, fewest - 1);
  const tail = shared((i) => -1 - i, fewest - 1 - head);
  if (head > 1 && /^\d/.test(words[0][head])) head -= 2; // a number keeps the word that it counts
  const short = words.map((each) => each.slice(head, each.length - tail).join(""));
  return short.every(Boolean) ? short : names;
}

async function load() {
  const text = atob(byId("content").textContent);
  const bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  feed = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
  axis = axisOf(feed.axis);
  Object.assign(colours, feed.colours, { states: feed.stateColours });

  const scenes = feed.scenes.sort((a, b) => natural(a.name, b.name));
  const short = shortNames(scenes.map(({ name }) => name));
  const incidents = new Map(feed.incidents.map((incident) => [incident.id, Object.assign(incident, { events: [] })]));
  for (const [place, scene] of scenes.entries()) {
    Object.assign(scene, { place, shortName: short[place] });
    scene.copies.forEach((copies, i) => scene.bands[i].push(copies));
    for (const event of scene.events) {
      // A break lies at its time, however wide its interval.
      Object.assign(event, { scene, span: isBreak(event) ? [event.at, event.at] : [event.low, event.high] });
      incidents.get(event.incident)?.events.push(event);
    }
  }
  incidents.forEach(({ events }) => events.sort((a, b) => a.rank - b.rank));
  const hull = ([first, last], { whole }) => [Math.min(first, whole[0]), Math.max(last, whole[1])];
  Object.assign(feed, {
    named: new Map(scenes.map((scene) => [scene.name, scene])),
    events: scenes.flatMap((scene) => scene.events),
    whole: scenes.reduce(hull, scenes[0]?.whole ?? [0, 1]),
    noun: axis.isGenome ? "sample" : "series",
    hasCalls: axis.isGenome && scenes.some((scene) => scene.bands.length),
  });
}
