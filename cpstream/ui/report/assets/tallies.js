// Charts that count across series: those that broke together, and the samples that gained or lost a place.

// How many series have a mark at each time, so that those that broke together stand out. A button leads to the most.
function togetherPanel(view, events, readout) {
  const BINS = 96;
  const binAt = (at) => clamp(Math.floor(((at - view.span[0]) / view.width) * BINS), 0, BINS - 1);
  const edge = (bin) => view.span[0] + (bin / BINS) * view.width;
  const zoomTo = (bin) => view.show([edge(bin - 1), edge(bin + 2)]);
  const button = make("button", { id: "peak", hidden: true });
  let bins;

  function frame() {
    bins = Array.from({ length: BINS }, () => ({ routine: new Set(), alarm: new Set() }));
    for (const event of events().filter(({ at }) => view.holds([at, at]))) {
      bins[binAt(event.at)].routine.add(event.scene);
      if (isNews(event)) bins[binAt(event.at)].alarm.add(event.scene);
    }
    const sizes = bins.map((bin) => bin.alarm.size);
    const most = Math.max(...sizes);
    Object.assign(button, { hidden: most < 2, textContent: `Zoom to ${thousands(most)}` });
    button.onclick = () => zoomTo(sizes.lastIndexOf(most));
    return { limits: [0, 1.1 * Math.max(2, ...bins.map((bin) => bin.routine.size))] };
  }

  function over(brush) {
    bins.forEach((bin, i) => Object.entries(bin).forEach(([group, { size }]) => {
      const height = size && Math.max(brush.height - brush.y(size), 2);
      const box = [brush.x(edge(i)) + 0.5, brush.height - height, brush.width / BINS - 1, height];
      brush.rect(colours[group], group === "alarm" ? 1 : 0.5, ...box);
    }));
  }

  function onPoint(at) {
    if (at === undefined) return readout.replaceChildren();
    const [bin, { alarm }] = [binAt(at), bins[binAt(at)]];
    readout.replaceChildren(`${count(alarm.size, "series")} with an alarm ${axis.stretch([edge(bin), edge(bin + 1)])}`);
  }
  const incrs = [1, 10, 100, 1e3, 1e4].flatMap((power) => [power, 2 * power, 5 * power]);
  const yAxis = { space: 20, incrs, values: (_, ticks) => ticks.map((tick) => (tick ? thousands(tick) : "")) };
  const onTap = (at) => bins[binAt(at)].routine.size && zoomTo(binAt(at));
  const chart = plot({ view, frame, over, yAxis, onPoint, onTap, height: 76, hasTicks: true });
  return panel("Series that broke together", [button, readout], chart);
}

// A focal peak is narrower than a pixel. So a pixel shows the highest share in it, and the pointer tells the same.
function frequencyPanel(view, readout) {
  const stretches = axis.frequencies.map(([from, to, gain, loss, size]) => ({ span: [from, to], gain, loss, size }));
  const most = 1.05 * stretches.reduce((most, { gain, loss }) => Math.max(most, gain, loss), 0.1);

  function over(brush) {
    const [zero, columns] = [brush.y(0), Math.ceil(brush.width)];
    for (const [call, sign] of [["gain", 1], ["loss", -1]]) {
      const highest = new Float64Array(columns);
      for (const stretch of stretches.filter(({ span }) => view.holds(span))) {
        const [left, right] = stretch.span.map((x) => clamp(brush.x(x), 0, columns - 1));
        for (let i = Math.floor(left); i <= right; i++) highest[i] = Math.max(highest[i], stretch[call]);
      }
      highest.forEach((share, i) => brush.rect(colours[call], 1, i, zero, 1.2, brush.y(sign * share) - zero));
    }
  }

  function onPoint(at, pixel) {
    const REACH = 3; // pixels, as no hand is steadier
    const reach = [at - REACH * pixel, at + REACH * pixel];
    const near = stretches.filter(({ span }) => view.holds(span) && overlaps(span, reach));
    if (!near.length) return readout.replaceChildren();
    const [gained, lost] = ["gain", "loss"].map((call) => near.reduce((a, b) => (b[call] > a[call] ? b : a)));
    const told = ({ size }, share) =>
      `${thousands(Math.round(share * size))} of ${thousands(size)} (${percent(share)})`;
    const { span } = gained.gain >= lost.loss ? gained : lost;
    const shares = `gained in ${told(gained, gained.gain)}, lost in ${told(lost, lost.loss)}`;
    readout.replaceChildren(dotted(axis.label(clamp(at, span[0], span[1] - 1)), shares));
  }
  const yAxis = { space: 24, values: (_, ticks) => ticks.map((tick) => percent(Math.abs(tick))) };
  const frame = () => ({ limits: [-most, most] });
  const chart = plot({ view, frame, over, onPoint, yAxis, height: 160, hasTicks: true });
  return panel("Gained and lost, among all samples measured there", [readout], chart);
}
