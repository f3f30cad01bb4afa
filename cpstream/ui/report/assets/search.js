// What the reader types narrows every list, and offers series and places to go to.
// Each word must match. A whole name matches only itself, so MYC is not MYCN, nor pump-1 pump-10.

const BROADER = { amplification: "gain", deletion: "loss" };

const lower = (texts) => texts.filter(Boolean).map((text) => text.toLowerCase());
const namesOf = (name) => lower([name, ...name.split("/")]);

// The `names` of a thing match as wholes, and its `text` in any part. The sentences of a genome name genes and
// chromosomes, which are matched by their places instead.
function index(item, series, others, sentence = "") {
  item.names = [...series.flatMap(namesOf), ...lower(others)];
  item.text = `${item.names.join(" ")} ${axis.isGenome ? "" : sentence.toLowerCase()}`;
}

class Search {
  constructor() {
    const kindsOf = ({ kind, column }) => [kind, BROADER[kind], column];
    for (const each of feed.scenes) index(each, [each.name], [...each.traces.map((t) => t.column), ...each.undrawn]);
    for (const each of feed.events) index(each, [each.scene.name], kindsOf(each), each.summary);
    for (const each of feed.regions) index(each, each.carriers, [each.kind]);
    for (const each of feed.incidents) {
      const words = [...each.sentences, ...each.labels, each.id].join(" ");
      index(each, each.series, [...each.kinds, ...each.events.flatMap(kindsOf)], words);
    }
    this.names = new Set([...feed.scenes, ...feed.events].flatMap(({ names }) => names));
    this.subjects = new Set(lower(feed.events.flatMap(kindsOf)));
    this.genes = groupBy(axis.genes, ([, , name]) => name.toLowerCase());
    this.terms = [];
  }

  read(text) {
    const whole = text.trim().toLowerCase();
    this.terms = (this.names.has(whole) ? [whole] : whole.split(/\s+/).filter(Boolean)).map((word) => {
      const isName = this.names.has(word);
      const locus = isName ? undefined : axis.find?.(word);
      const spans = locus ? [locus.span] : !isName && this.genes.get(word);
      const isSubject = spans || this.subjects.has(word);
      const isSeries = !isSubject && feed.scenes.some(({ name }) => name.toLowerCase().includes(word));
      const test = spans
        ? ({ span }) => span && spans.some((each) => each[0] < each[1] && overlaps(span, each))
        : (item) => (isName ? item.names.includes(word) : item.text.includes(word));
      return { word, locus, isSeries, test };
    });
  }

  matches(item) {
    return this.terms.every(({ test }) => test(item));
  }

  // On one series' page, the name of a series is somewhere to go, and narrows nothing.
  matchesWithin(event) {
    return this.terms.every(({ isSeries, test }) => isSeries || test(event));
  }

  // Links to the series, genes and loci that the words name, the best first.
  offers(scene) {
    const ranked = [...this.seriesOffers(scene), ...this.placeOffers(scene)].sort((a, b) => a.rank - b.rank);
    const link = ({ name, target, problem }) => (target ? make("a", { href: address(target) }, name) : note(problem));
    return ranked.slice(0, 8).map(link);
  }

  seriesOffers(current) {
    return feed.scenes.flatMap((scene) => {
      const named = this.terms.filter(({ word }) => scene.name.toLowerCase().includes(word));
      if (!named.length || scene === current) return [];
      const filter = this.terms.filter((term) => !named.includes(term)).map(({ word }) => word).join(" ");
      const best = (word) => Math.min(...namesOf(scene.name).map((name) => closeness(name, word)));
      const rank = named.reduce((sum, { word }) => sum + best(word), 0);
      return [{ name: scene.name, rank, target: { scene, filter } }];
    });
  }

  placeOffers(scene) {
    return this.terms.flatMap(({ word, locus }) => {
      if (locus) {
        const { span, problem } = locus;
        const filter = this.terms.map((term) => term.word).filter((other) => other !== word).join(" ");
        const target = span[0] < span[1] && { scene, filter, span: span[1] - span[0] > 1 ? span : spanOf(locus) };
        return [target && { name: axis.stretch(span).slice(3), target }, problem && { problem }]
          .filter(Boolean).map((offer) => ({ ...offer, rank: closeness(word, word) }));
      }
      return [...this.genes].filter(([name]) => name.startsWith(word)).map(([name, [gene]]) => (
        { name: gene[2], rank: closeness(name, word), target: { scene, span: spanOf({ span: gene }), filter: gene[2] } }
      ));
    });
  }
}

// Less is closer: the name itself, one that starts with the word, one that holds it.
const closeness = (name, word) => (name === word ? -4 : name.startsWith(word) ? -2 : -name.includes(word));
