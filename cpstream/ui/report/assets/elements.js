// Numbers as text, and the small elements that every part of the page is made of.

const colours = {};

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const natural = new Intl.Collator("en", { numeric: true }).compare;
const thousands = (number) => number.toLocaleString("en");
const count = (number, noun) => `${thousands(number)} ${noun}${number === 1 || noun.endsWith("s") ? "" : "s"}`;
const percent = (share) => `${Number((100 * share).toFixed(1))}%`;
const dotted = (...parts) => parts.filter(Boolean).join(" · ");

function plain(value, digits = 12) {
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(value) >= 1e15 ? rounded.toExponential() : String(rounded);
}

function firstAtLeast(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}

// Text goes in as text, never as HTML. Children that are absent are passed over.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

const byId = (id) => document.getElementById(id);
const bar = (...children) => make("div", { className: "bar" }, ...children);
const controls = (...children) => make("div", { className: "controls" }, ...children);
const note = (...children) => make("span", { className: "note" }, ...children);

function coloured(element, colour) {
  if (colour) element.style.setProperty("--colour", colour);
  return element;
}

const pill = (text, colour) => text && coloured(make("span", { className: "pill" }, text), colour);
const pills = (...each) => make("span", { className: "pills" }, ...each);

function legend(entries) {
  const keys = Object.entries(entries).filter(([, text]) => text);
  const key = ([name, text]) => make("span", {}, coloured(make("i", { className: name }), colours[name]), text);
  return make("p", { className: "legend note" }, ...keys.map(key));
}

// The first few of a list, and a button for the rest.
function abridged(items, few, build = (item) => item) {
  const parted = (some) => some.flatMap((item, i) => [i ? ", " : "", build(item)]);
  if (items.length <= few + 1) return make("span", {}, ...parted(items));
  const onclick = () => element.replaceChildren(...parted(items));
  const more = make("button", { className: "inline", onclick }, `and ${thousands(items.length - few)} more`);
  const element = make("span", {}, ...parted(items.slice(0, few)), " ", more);
  return element;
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
  more.onclick = () => extend(step).querySelector("a")?.focus({ preventScroll: true });
  function set(newItems) {
    items = newItems;
    holder.replaceChildren();
    extend(size);
  }
  return { more, set };
}
