// The span that is in view, and the buttons, keys and gestures that move it.

// All that shows a span follows one of these, so nothing falls out of step.
class View {
  // `subject()` is the x that zooming in closes on, if there is one.
  constructor([first, last], subject = () => undefined) {
    this.whole = first < last ? [first, last] : [(first || 0) - 1, (first || 0) + 1];
    Object.assign(this, { span: this.whole, subject, followers: [] });
  }

  // Undefined while all is in view.
  get part() {
    return this.span.every((x, i) => x === this.whole[i]) ? undefined : this.span;
  }

  get width() {
    return this.span[1] - this.span[0];
  }

  follow(follower) {
    this.followers.push(follower);
  }

  show([from, to] = this.whole) {
    const [first, last] = this.whole;
    const least = axis.isGenome ? 10 : Math.max(1e-9 * (last - first), 1e-14 * Math.abs(last));
    const width = Math.max(to - from, least);
    const start = clamp(from, first, last - width);
    this.span = width < last - first ? [start, start + width] : this.whole;
    this.followers.forEach((follower) => follower());
  }

  pan(widths) {
    this.show(this.span.map((x) => x + widths * this.width));
  }

  zoom(factor, middle = this.span[0] + this.width / 2) {
    this.show([-0.5, 0.5].map((side) => middle + side * factor * this.width));
  }

  holds(span) {
    return overlaps(span, this.span);
  }
}

// The middle of what is in view of the newest alarm, or of a call, which is what the reader most likely came for.
function subjectAmong(events, view) {
  const inside = events.filter((event) => isNews(event) && view.holds(event.span));
  if (axis.isGenome && inside.length !== 1) return undefined;
  const newest = inside.reduce((a, b) => (b.at > a.at ? b : a), inside[0]);
  return newest && middleOf(newest, view);
}

function middleOf({ span, group }, view) {
  const [low, high] = span.map((x) => clamp(x, ...view.span));
  return group === "call" ? (low + high) / 2 : low;
}

const MOVES = [
  { sign: "←", name: "Move left", keys: ["ArrowLeft"], move: (view) => view.pan(-0.3) },
  { sign: "→", name: "Move right", keys: ["ArrowRight"], move: (view) => view.pan(0.3) },
  { sign: "+", name: "Zoom in", keys: ["+", "="], move: (view) => view.zoom(0.5, view.subject()) },
  { sign: "−", name: "Zoom out", keys: ["-"], move: (view) => view.zoom(2) },
  { sign: "All", name: "Show all", keys: ["0"], move: (view) => view.show() },
];

function zoomControls(view) {
  const button = ({ sign, name, move }) =>
    make("button", { ariaLabel: name, title: name, onclick: () => move(view) }, sign);
  const zoom = make("span", { className: "zoom" }, ...MOVES.map(button));
  if (!axis.isGenome) return [zoom];
  const options = ["Whole genome", ...axis.chromosomes, "Several"].map((name) => make("option", {}, name));
  options.at(-1).hidden = options.at(-1).disabled = true;
  const menu = make("select", { ariaLabel: "Chromosome" }, ...options);
  menu.onchange = () => view.show(menu.selectedIndex ? axis.edges.slice(menu.selectedIndex - 1) : undefined);
  view.follow(() => (menu.selectedIndex = view.part ? axis.only(view.span) + 1 || options.length - 1 : 0));
  return [menu, zoom];
}

// Any other key, such as Tab, is left to the browser.
function chartBox(view, ariaLabel, more = {}) {
  function onkeydown(event) {
    const move = more[event.key.toLowerCase()] ?? MOVES.find(({ keys }) => keys.includes(event.key))?.move;
    if (!move || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    move(view);
  }
  return make("div", { className: "box chart", tabIndex: 0, role: "group", ariaLabel, onkeydown });
}

// A mouse or a finger drags across a span to zoom to it, and two fingers pinch. Swiping up or down still scrolls.
// `onPoint` and `onTap` get an x, and the width of a pixel there.
function addGestures(area, view, { onPoint, onTap }) {
  const SLIP = 6; // pixels that a tap may move
  const marker = area.appendChild(make("div", { className: "marker", hidden: true }));
  const held = new Map(); // by pointer, the x at which it came down and the pixel at which it is
  let isPinch = false;
  const pixelOf = ({ clientX }) => clamp(clientX - area.getBoundingClientRect().left, 0, area.clientWidth);
  const unit = () => view.width / area.clientWidth;
  const xAt = (pixel) => view.span[0] + pixel * unit();

  function point(event) {
    const [pixel, own] = [pixelOf(event), held.get(event.pointerId)];
    const start = own ? (own.x - view.span[0]) / unit() : pixel;
    if (own) own.pixel = pixel;
    marker.hidden = isPinch;
    Object.assign(marker.style, { left: `${Math.min(start, pixel)}px`, width: `${Math.abs(pixel - start)}px` });
    if (!isPinch) return onPoint?.(xAt(pixel), unit());
    const [a, b] = held.values();
    const scale = b && (b.x - a.x) / (b.pixel - a.pixel);
    if (scale > 0 && scale < Infinity) view.show([0, area.clientWidth].map((each) => a.x + (each - a.pixel) * scale));
  }

  function release(event) {
    const [own, x] = [held.get(event.pointerId), xAt(pixelOf(event))];
    held.delete(event.pointerId);
    const isDone = own && !isPinch && event.type === "pointerup";
    if (isDone && Math.abs(x - own.x) <= SLIP * unit()) return onTap?.(x, unit());
    if (isDone) view.show([Math.min(x, own.x), Math.max(x, own.x)]);
    isPinch &&= held.size > 0;
    marker.hidden = true;
  }

  Object.assign(area, { onpointermove: point, onpointerup: release, onpointercancel: release });
  area.classList.add("gestures");
  area.ondblclick = () => view.show();
  area.onpointerdown = (event) => {
    if (event.button) return;
    held.forEach((each) => (each.x = xAt(each.pixel)));
    held.set(event.pointerId, { x: xAt(pixelOf(event)), pixel: pixelOf(event) });
    isPinch = held.size > 1;
    area.setPointerCapture(event.pointerId);
    point(event);
  };
  area.onpointerleave = ({ pointerType }) => {
    if (pointerType === "touch") return; // what a tap has shown stays, to be read
    marker.hidden = true;
    onPoint?.();
  };
}
