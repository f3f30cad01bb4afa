// What x means: how it is shown, written in a link, read from one, and ticked.
// `read` gives NaN for what it cannot read. `isEnd` matters in a genome, where a span includes its last base.

function numberAxis(name) {
  return {
    named: (x) => `${name} ${plain(x)}`,
    label: (x) => plain(x),
    stretch: ([from, to]) => `from ${plain(from, 7)} to ${plain(to, 7)}`,
    write: String,
    read: Number,
    ticks: { space: 90, values: (_, ticks) => ticks.map((tick) => plain(tick)) },
  };
}

const [SECOND, MINUTE, HOUR, DAY, MONTH] = [1e3, 6e4, 36e5, 864e5, 2629746e3];

function lengthOf(elapsed) {
  const [unit, length] = [["day", DAY], ["hour", HOUR]].find(([, each]) => elapsed >= 2 * each) ?? ["minute", MINUTE];
  return count(Math.floor(elapsed / length), unit);
}

const TIME_STEPS = [
  [1, [1, 2, 5, 10, 20, 50, 100, 200, 500]],
  [SECOND, [1, 2, 5, 15, 30]],
  [MINUTE, [1, 2, 5, 15, 30]],
  [HOUR, [1, 2, 3, 6, 12]],
  [DAY, [1, 2, 3, 7, 14]],
  [MONTH, [1, 3, 6, 12, 24, 60, 120, 600, 1200, 6000, 12000, 60000]],
].flatMap(([unit, multiples]) => multiples.map((multiple) => multiple * unit));

// Times are those of the feed's zone, wherever the reader is. Timestamps with no zone are shown as they are.
function timeAxis(zone) {
  const [offsetName, shortName] = ["longOffset", "short"].map((timeZoneName) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone: zone || "UTC", timeZoneName });
    return (x) => format.formatToParts(x).at(-1).value;
  });
  function offset(x) {
    const [, sign, hours, minutes, seconds = 0] = offsetName(x).match(/([+-])(\d+):(\d+)(?::(\d+))?/) ?? [];
    return sign ? `${sign}1` * (hours * HOUR + minutes * MINUTE + seconds * SECOND) : 0;
  }
  const wall = (x) => new Date(x + offset(x));
  const instant = (onWall) => onWall - offset(onWall - offset(onWall));
  // To the microsecond, which a Date lacks.
  function iso(x) {
    const micros = Math.round(1000 * (x - Math.floor(x)));
    const text = new Date(Math.floor(x) + (micros === 1000)).toISOString().slice(0, -1);
    return `${text}${String(micros % 1000).padStart(3, "0")}`.replace(/(:00)?\.0{6}$|000$/, "");
  }
  const clock = (x) => iso(x + offset(x)).replace("T", " ");
  const label = (x) => `${clock(x)}${zone && ` ${shortName(x)}`}`;

  // The hour that comes twice in autumn is written in UTC.
  const write = (x) => (Math.abs(instant(x + offset(x)) - x) < 1 ? iso(x + offset(x)) : `${iso(x)}Z`);
  function read(text) {
    const pattern = /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:]+)(\.\d+)?)?(Z|[ +-][\d:]+)?$/;
    const [, date, time = "00:00", fraction = 0, own] = text.match(pattern) ?? [];
    const x = Date.parse(`${date}T${time}${own?.replace(" ", "+") ?? "Z"}`); // an address reads + as a space
    return (own || Number.isNaN(x) ? x : instant(x)) + fraction * SECOND;
  }

  function stretch([from, to]) {
    const unit = [MINUTE, SECOND, 1].find((each) => to - from > 100 * each) ?? 1e-3;
    return `from ${clock(Math.round(from / unit) * unit)} to ${label(Math.round(to / unit) * unit)}`;
  }

  function splits(chart, _, from, to, step) {
    const [start, months] = [wall(from), Math.round(step / MONTH)];
    const [monday, month] = [4 * DAY, 12 * (start.getUTCFullYear() - 1970) + start.getUTCMonth()];
    const onWall = (i) => (step < MONTH
      ? monday + step * (Math.floor((start - monday) / step) + i)
      : Date.UTC(1970, months * (Math.floor(month / months) + i)));
    const tick = (_, i) => (step <= HOUR ? onWall(i) - offset(from) : instant(onWall(i)));
    const last = to - (12 * uPlot.pxRatio * (to - from)) / chart.bbox.width; // a later label would be cut
    return Array.from({ length: (to - from) / step + 3 }, tick).filter((x) => x >= from && x <= last);
  }

  // A second line has the larger unit, where that changes.
  function values(_, ticks, __, ___, step) {
    const lines = ticks.map((x) => {
      const [, day, month, year, time] = wall(x).toUTCString().split(" ");
      const date = `${month} ${Number(day)}`;
      if (step >= DAY) return step >= 12 * MONTH ? [year, ""] : [step >= MONTH ? month : date, year];
      if (step >= SECOND) return [step >= MINUTE ? time.slice(0, 5) : time, date];
      return [wall(x).toISOString().slice(-8, -1), time.slice(0, 5)];
    });
    return lines.map(([first, second], i) => (second === lines[i - 1]?.[1] ? first : `${first}\n${second}`));
  }
  return { label, named: label, stretch, write, read, ticks: { space: 64, incrs: TIME_STEPS, splits, values } };
}

// The chromosomes lie end to end. x counts from 0 and spans are half-open, but people count bases from 1.
function genomeAxis({ chromosomes, edges }) {
  const bare = (name) => name.replace(/^chr/i, "");
  const indexes = new Map(chromosomes.map((name, i) => [bare(name).toLowerCase(), i]));
  const indexAt = (x) => clamp(firstAtLeast(edges, Math.round(x) + 0.5) - 1, 0, chromosomes.length - 1);
  const chromosomeAt = (x) => edges.slice(indexAt(x), indexAt(x) + 2);
  const base = (x) => Math.round(x) - edges[indexAt(x)] + 1;
  const only = ([from, to]) => (indexAt(from) === indexAt(to - 1) ? indexAt(from) : -1);
  const label = (x) => `${chromosomes[indexAt(x)]}:${thousands(base(x))}`;
  const locus = ([from, to]) => `${label(from)}-${only([from, to]) < 0 ? label(to - 1) : thousands(base(to - 1))}`;
  const write = (x, isEnd = false) => `${chromosomes[indexAt(x - isEnd)]}:${base(x - isEnd)}`;

  function stretch(span) {
    const isWhole = chromosomeAt(span[0]).every((edge, i) => edge === span[i]);
    return `in ${isWhole ? chromosomes[indexAt(span[0])] : locus(span)}`;
  }

  // The span of "chr8", "8:127,735,434" or "chr8:127.7M-128M", and what is wrong with it.
  function find(text) {
    const [, name, first, last = first] = text.match(/^(.+?)(?::([\d,.]+[km]?)b?(?:[-–]([\d,.]+[km]?)b?)?)?$/i) ?? [];
    const index = indexes.get(bare(name ?? "").toLowerCase());
    if (index === undefined) return undefined;
    const [start, end] = edges.slice(index, index + 2);
    if (!first) return { span: [start, end] };
    const bases = (each) => parseFloat(each.replaceAll(",", "")) * ({ k: 1e3, m: 1e6 }[each.at(-1).toLowerCase()] ?? 1);
    const [low, high] = [first, last].map((each) => Math.max(Math.round(bases(each)), 1)).sort((a, b) => a - b);
    if (Number.isNaN(low + high)) return undefined;
    const problem = start + high > end
      && `${chromosomes[index]} ends at ${thousands(end - start)} in this feed, before ${thousands(high)}.`;
    return { span: [start + low - 1, start + high].map((x) => Math.min(x, end)), problem };
  }

  function read(text, isEnd, tell) {
    const { span, problem } = find(text) ?? {};
    if (problem) tell?.(problem);
    return span?.[isEnd ? 1 : 0] ?? NaN;
  }

  // Within a chromosome, positions. Otherwise the names of those that have room.
  function splits(chart, _, from, to, step) {
    const index = only([from, to]);
    if (index >= 0) {
      const start = edges[index] + Math.ceil((from - edges[index]) / step) * step;
      return Array.from({ length: Math.floor((to - start) / step) + 1 }, (_, i) => start + i * step);
    }
    const pixel = (to - from) / (chart.bbox.width / uPlot.pxRatio);
    let taken = -Infinity;
    return chromosomes.flatMap((name, i) => {
      const [start, end] = [Math.max(edges[i], from), Math.min(edges[i + 1], to)];
      const [middle, half] = [(start + end) / 2, pixel * (3.6 * bare(name).length + 2)];
      if (end - start < 3 * pixel || middle - half < taken) return [];
      taken = middle + half;
      return [middle];
    });
  }

  function values({ scales: { x: { min, max } } }, ticks) {
    const index = only([min, max]);
    const [unit, size] = max - min > 1e5 ? ["Mb", 1e6] : ["kb", 1e3];
    if (index < 0) return ticks.map((x) => bare(chromosomes[indexAt(x)]));
    return ticks.map((x) => `${plain((x - edges[index]) / size)} ${unit}`);
  }
  const ticks = { space: 90, splits, values, grid: { show: false } };
  return { label, stretch, write, read, ticks, locus, find, only, chromosomeAt };
}

function axisOf(axis) {
  const isGenome = axis.chromosomes.length > 0;
  const own = isGenome ? genomeAxis(axis) : axis.has_dates ? timeAxis(axis.zone) : numberAxis(axis.label);
  return { ...axis, name: axis.label, isGenome, ...own };
}
