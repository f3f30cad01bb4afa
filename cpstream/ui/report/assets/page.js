// The page: the cards and the overview, or one series. The address says which, and follows what the reader does.

function tellAge() {
  const elapsed = Date.now() - Date.parse(byId("written").dateTime);
  byId("age").textContent = elapsed < MINUTE ? "" : `, ${lengthOf(elapsed)} ago`;
}

class Page {
  constructor() {
    this.search = new Search();
    this.cards = cardSections();
    this.overview = feed.scenes.length > 1 ? overview(this.search) : undefined;
    this.home = { scroll: 0 }; // how the overview was left
    byId("overview").append(...[...this.cards, this.overview].map((part) => part?.element ?? ""));
    this.overview?.view.follow(() => this.keepAddress());
  }

  get shown() {
    return this.detail ?? this.overview;
  }

  get place() {
    return { scene: this.detail?.scene, span: this.shown?.view.part, event: this.detail?.event };
  }

  // After a moment, since browsers refuse the many changes that a pinch would make. A link may be followed meanwhile.
  keepAddress() {
    const { hash } = location;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => location.hash === hash && history.replaceState(null, "", address(this.place)), 100);
  }

  show(place) {
    const { search, detail, overview } = this;
    search.read(choice.filter);
    byId("overview").hidden = Boolean(detail && overview);
    if (!byId("overview").hidden && this.cardsFor !== address()) {
      this.cards.forEach((section) => section.refresh(search));
      this.cardsFor = address();
    }
    this.shown?.show(place);
    if (detail?.back) detail.back.href = address({ span: overview.view.part });
    const offers = search.offers(detail?.scene);
    byId("offers").replaceChildren(...(offers.length ? [note("Go to"), ...offers] : []));
    byId("filter").value = choice.filter;
    document.querySelectorAll("[type=checkbox]").forEach((box) => (box.checked = Boolean(choice[box.name])));
  }

  route() {
    const { problems, ...place } = readAddress();
    const [was, isMove] = [this.detail, place.scene !== this.detail?.scene];
    byId("problems").replaceChildren(...problems.map((problem) => make("p", {}, problem)));
    if (isMove) {
      if (!was) this.home = { scroll: scrollY, link: document.activeElement.hash };
      this.detail = place.scene && detail(place.scene, this.search);
      this.detail?.view.follow(() => this.keepAddress());
      byId("detail").replaceChildren(this.detail?.element ?? "");
    }
    this.show(place);
    clearTimeout(this.timer); // the address stays as it was given
    if (problems.length || (isMove && this.detail)) scrollTo(0, 0);
    if (problems.length) return;
    if (place.event || (isMove && this.detail?.back)) this.detail.reveal();
    else if (isMove && was) this.comeHome();
    else if (place.span) this.shown.element.scrollIntoView({ block: "start" });
  }

  comeHome() {
    scrollTo(0, this.home.scroll);
    const links = [...byId("overview").querySelectorAll("a")];
    links.find(({ hash }) => hash === this.home.link)?.focus({ preventScroll: true });
  }
}

async function start() {
  await load();
  document.documentElement.style.setProperty("--alarm", colours.alarm);
  const page = new Page();
  Object.assign(byId("filter"), {
    placeholder: axis.isGenome ? "Sample, gene, locus or call" : "Series, column or kind",
    oninput: ({ target }) => choose({ filter: target.value }),
    onkeydown: ({ key }) => (key === "Enter" ? byId("offers").querySelector("a")?.click() : undefined),
  });
  history.scrollRestoration = "manual";
  addEventListener("hashchange", () => page.route());
  addEventListener("choice", () => page.show(page.place));
  page.route();
  tellAge();
  setInterval(tellAge, MINUTE);
  document.body.dataset.ready = "true";
}

start().catch((error) => {
  byId("problems").append(`This browser cannot show the report, so do not take it for empty: ${error.message}`);
  throw error;
});
