// Sortable tables of events, regions and samples. Each row links to its place in a chart.

// A column has a `name`, a `style`, a `key` to sort by and a `cell`. The order is in the address under `field`,
// as a column's name, after a minus if it is descending.
function sortable(field, offered, usual, size = 15) {
  const columns = offered.filter(Boolean);
  const body = make("tbody");
  const list = paged(body, size, (item) => {
    const cells = columns.map(({ name, style, cell }) => {
      const element = make("td", { className: style }, cell(item));
      element.dataset.label = name;
      return element;
    });
    const row = make("tr", {}, ...cells);
    row.onclick = ({ target }) => target.closest("a, button") || row.querySelector("a").click();
    return row;
  }, 50);
  const heads = columns.map(({ name, style, hint = "" }) => {
    function onclick() {
      const isDescending = head.ariaSort ? head.ariaSort === "ascending" : style === "number";
      choose({ [field]: `${isDescending ? "-" : ""}${name}` });
    }
    const head = make("th", { className: style, scope: "col" }, make("button", { onclick, title: hint }, name));
    return head;
  });
  const table = make("table", {}, make("thead", {}, make("tr", {}, ...heads)), body);
  const empty = make("p", { className: "empty" }, "Nothing to list.");

  function set(items) {
    const columnOf = (order) => columns.find(({ name }) => name === order.replace(/^-/, ""));
    const order = [choice[field], usual].find(columnOf);
    const [by, sign] = [columnOf(order), order.startsWith("-") ? -1 : 1];
    const compare = ([a], [b]) => (a == null) - (b == null) || sign * (typeof a === "string" ? natural(a, b) : a - b);
    list.set(items.map((item) => [by.key(item), item]).sort(compare).map(([, item]) => item));
    heads.forEach((head, i) => (head.ariaSort = columns[i] !== by ? null : sign > 0 ? "ascending" : "descending"));
    [table.hidden, empty.hidden] = [!items.length, items.length > 0];
  }
  return { set, element: make("div", {}, make("div", { className: "box" }, table, empty), list.more) };
}

const textColumn = (name, style, key, cell = key) => ({ name, style, key, cell });

function numberColumn(name, key, write, hint) {
  return { name, hint, style: "number", key, cell: (item) => (key(item) == null ? "" : write(key(item), item)) };
}

function signed(value, digits) {
  const size = Math.abs(value);
  return `${value < 0 ? "−" : "+"}${size < 1e6 ? size.toFixed(digits) : size.toExponential(1)}`;
}

function copiesOf({ copies, minor }) {
  if (copies == null) return "";
  return `${copies}\u00a0${copies === 1 ? "copy" : "copies"}${minor == null || copies < 2 ? "" : `, ${minor} of the minor allele`}`;
}

const sceneLink = (scene, span) => make("a", { href: address({ scene, span }), title: scene.name }, scene.shortName);
const seriesLink = (name, span) => (feed.named.has(name) ? sceneLink(feed.named.get(name), span) : name);

function placeOf({ at, span, group }) {
  return group === "call" ? axis.locus(span) : axis.label(at);
}

function eventPills(event) {
  return pills(
    pill(event.kind, event.group !== "routine" && colourOf(event)),
    pill(event.is_open && "open", colours.alarm),
    pill(event.group === "routine" && !axis.isGenome && "routine"),
    pill(event.provisional && "provisional"),
  );
}

function eventTable(hasNames) {
  const hasMinor = feed.events.some(({ minor }) => minor != null);
  const ofCalls = [
    numberColumn("log2", ({ level }) => level, (value) => signed(value, 2)),
    numberColumn("copies", ({ copies }) => copies, String, "In a tumour cell, where that can be known"),
    hasMinor && numberColumn("minor", ({ minor }) => minor, String, "Copies of the minor allele"),
    numberColumn("bins", ({ bins }) => bins, thousands),
  ];
  const ofBreaks = [
    numberColumn("step", ({ effect }) => effect && Math.abs(effect), (_, { effect }) => `${signed(effect, 1)} σ`,
      "The change of level, in standard deviations of the noise"),
    numberColumn("severity", ({ severity }) => severity, (value) => plain(value, 2),
      "How far the change exceeds what its series usually does"),
    numberColumn("confidence", ({ confidence }) => confidence, (value) => value.toFixed(3)),
  ];
  const link = (event) => make("a", { href: linkTo(event) }, event.summary);
  return sortable("sort", [
    textColumn(axis.name, "where", ({ at }) => at, placeOf),
    hasNames && textColumn(feed.noun, "name", ({ scene }) => scene.place, ({ scene }) => scene.shortName),
    textColumn("kind", "kind", ({ kind }) => kind, eventPills),
    textColumn("what happened", "summary", ({ summary }) => summary, link),
    ...(feed.hasCalls ? ofCalls : ofBreaks),
  ], `${axis.isGenome ? "" : "-"}${axis.name}`);
}

// The columns of the table `samples` that are numbers, with their digits and meanings.
const FITTED = [
  ["purity", 2, "The share of tumour cells. It is unknown if no autosome has changed."],
  ["ploidy", 2, "The mean number of copies in a tumour cell"],
  ["confidence", 2, "The probability of that purity and ploidy. Below 0.5, changes get no copy number."],
  ["noise", 3, "The standard deviation of the bins, in log2"],
];

function fitOf({ sample }) {
  const told = ([name, digits]) => `${name} ${sample[name]?.toFixed(digits) ?? "unknown"}`;
  return feed.hasCalls && dotted(...FITTED.map(told), sample.sex, sample.assembly);
}

function sampleTable(view) {
  function fitted([name, digits, hint]) {
    return numberColumn(name, ({ sample }) => sample[name], (value) => value.toFixed(digits), hint);
  }
  return sortable("sort-samples", [
    textColumn("sample", "name", ({ place }) => place, (scene) => sceneLink(scene, view.part)),
    textColumn("sex", "kind", ({ sample }) => sample.sex),
    ...FITTED.map(fitted),
    numberColumn("calls", ({ events }) => events.filter(isNews).length, thousands, "In the whole genome"),
  ], "sample");
}

function regionTable() {
  const link = (region) => make("a", { href: address({ span: spanOf(region) }) }, axis.locus(region.span));
  const genes = (region) => (region.genes ??= genesIn(region.span));
  const carriers = (region) => abridged(region.carriers, 4, (name) => seriesLink(name, spanOf(region)));
  return sortable("sort-regions", [
    textColumn("region", "where", ({ span }) => span[0], link),
    textColumn("kind", "kind", ({ kind }) => kind, ({ kind }) => pills(pill(kind, colours[kind]))),
    numberColumn("samples", ({ carriers }) => carriers.length, (n) => `${thousands(n)} of ${thousands(feed.nScenes)}`),
    axis.genes.length > 0 && textColumn("genes", "list", (each) => genes(each)[0], (each) => abridged(genes(each), 6)),
    textColumn("carriers", "list", ({ carriers }) => carriers[0], carriers),
  ], "-samples", 8);
}
