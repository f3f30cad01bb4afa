// Lists of events, as cards and as a table. Each links to its place in its chart.

const natural = new Intl.Collator("en", { numeric: true }).compare;

function pill(text, colour, isSolid) {
  const element = make("span", { className: `pill${isSolid ? " solid" : ""}` }, text);
  if (colour) element.style.setProperty("--colour", colour);
  return element;
}

function pills(event, axis, isBrief) {
  const notes = [event.muted && "muted", event.group === "routine" && !axis.isGenome && "routine", event.provisional && !isBrief && "provisional"];
  return make("span", { className: "pills" },
    event.alert ? pill("open alert", colours.alarm, true) : "",
    pill(event.kind, event.group === "routine" ? null : colourOf(event)),
    ...notes.filter(Boolean).map((text) => pill(text)));
}

function legend(entries) {
  return make("p", { className: "legend note" }, ...Object.entries(entries).filter(([, text]) => text).map(([name, text]) => {
    const key = make("i");
    key.style.setProperty("--colour", colours[name]);
    return make("span", {}, key, text);
  }));
}

function address(axis, fields, span) {
  const ends = span ? { from: axis.write(span[0]), to: axis.write(span[1]) } : {};
  return `#${new URLSearchParams({ ...fields, ...ends })}`.replaceAll("%3A", ":");
}

// The span that shows an event with enough on both sides.
function spanOf({ view, low, high, at, scene }, axis) {
  if (view) return view;
  const index = axis.indexAt?.(at);
  const [first, last] = axis.isGenome ? [axis.edges[index], axis.edges[index + 1] - 1] : scene.whole;
  const margin = high > low ? 3 * (high - low) + 0.015 * (last - first) : 0.1 * (last - first);
  return [Math.max(low - margin, first), Math.min(high + margin, last)];
}

function linkTo(event, axis) {
  return address(axis, { series: event.scene.name, at: axis.write(event.at), kind: event.kind }, spanOf(event, axis));
}

// Only so many items are made at a time, so a list of any length is quick.
function paged(holder, size, build, step = size) {
  let items = [];
  const more = make("button", { className: "more" });
  function extend(number) {
    const added = items.slice(holder.children.length, holder.children.length + number).map(build);
    holder.append(...added);
    more.hidden = holder.children.length === items.length;
    more.textContent = `Show more (${thousands(items.length - holder.children.length)} left)`;
    return added[0];
  }
  more.onclick = () => {
    const first = extend(step);
    (first.querySelector("a") ?? first).focus({ preventScroll: true });
  };
  function set(newItems) {
    items = newItems;
    holder.replaceChildren();
    extend(size);
  }
  return { more, set };
}

function card(event, axis, isAlone) {
  const { scene } = event;
  const name = isAlone ? "" : make("h3", {}, scene?.name ?? "The whole feed");
  const copies = event.copies === undefined ? "" : make("span", { className: "note" }, ` · ${event.copies.toFixed(1)}\u00a0copies`);
  const element = make(scene ? "a" : "div", { className: `box card${event.alert ? " open" : ""}` },
    make("header", {}, name, pills(event, axis, true), make("span", { className: "note" }, axis.label(event.at))),
    make("p", {}, event.summary, copies));
  if (!scene) return element;
  element.href = linkTo(event, axis);
  const trace = scene.traces.find((each) => (event.kind === "loh" ? each.is_alleles : each.column === event.column)) ?? scene.traces[0];
  const options = { view: new View(spanOf(event, axis)), axis, height: 84, isSmall: true, events: () => [event], chosen: () => event };
  if (trace) element.append(tracePlot(scene, trace, options));
  return element;
}

function eventTable(axis, hasNames) {
  const number = (name, field, write, hint) => ({ name, hint, style: "number", key: (event) => event[field], text: (event) => (event[field] == null ? "" : write(event[field])) });
  const signed = (digits) => (value) => `${value < 0 ? "−" : "+"}${Math.abs(value) < 1e6 ? Math.abs(value).toFixed(digits) : Math.abs(value).toExponential(1)}`;
  const step = number("step", "effect", (value) => `${signed(1)(value)} σ`, "The change of level, in standard deviations of the noise");
  const columns = [
    { name: axis.name, style: "where", key: (event) => event.at, text: (event) => axis.label(event.at) },
    ...(hasNames ? [{ name: axis.isGenome ? "sample" : "series", style: "name", key: (event) => event.scene.name, text: (event) => event.scene.name }] : []),
    { name: "kind", style: "kind", key: (event) => event.kind, text: (event) => pills(event, axis) },
    { name: "what happened", style: "summary", key: (event) => event.summary, text: (event) => make("a", { href: linkTo(event, axis) }, event.summary) },
    ...(axis.hasCalls
      ? [number("log2", "level", signed(2)), number("copies", "copies", (value) => value.toFixed(1)), number("bins", "bins", thousands)]
      : [
        { ...step, key: (event) => (event.effect == null ? undefined : Math.abs(event.effect)) },
        number("gain", "gain", (value) => (value < 1e9 ? thousands(Number(value.toPrecision(3))) : value.toExponential(1)), "The loss that the break saves"),
        number("confidence", "confidence", (value) => value.toFixed(3)),
      ]),
  ];
  const body = make("tbody");
  const list = paged(body, 15, (event) => {
    const cells = columns.map(({ name, style, text }) => {
      const cell = make("td", { className: style }, ...[text(event)].filter(Boolean));
      cell.dataset.label = name;
      return cell;
    });
    return make("tr", { onclick: ({ target }) => target.closest("a") || cells[0].parentNode.querySelector("a").click() }, ...cells);
  }, 50);

  let [events, by, sign] = [[], columns[0], axis.isGenome ? 1 : -1];
  function set(newEvents = events) {
    events = newEvents;
    const keyed = events.map((event) => [by.key(event), event]);
    keyed.sort(([a, first], [b, second]) => (a == null) - (b == null) || sign * (typeof a === "string" ? natural(a, b) : a - b) || natural(first.scene.name, second.scene.name));
    list.set(keyed.map(([, event]) => event));
    heads.forEach((head, i) => (head.ariaSort = columns[i] !== by ? null : sign > 0 ? "ascending" : "descending"));
    [table.hidden, empty.hidden] = [!events.length, events.length > 0];
  }
  const heads = columns.map((column) => {
    function onclick() {
      [sign, by] = [column === by ? -sign : column.style === "number" ? -1 : 1, column];
      set();
    }
    return make("th", { className: column.style, scope: "col" }, make("button", { onclick, title: column.hint ?? "" }, column.name));
  });
  const table = make("table", {}, make("thead", {}, make("tr", {}, ...heads)), body);
  const empty = make("p", { className: "empty" }, "Nothing to list.");
  return { set, element: make("div", {}, make("div", { className: "box" }, table, empty), list.more) };
}
