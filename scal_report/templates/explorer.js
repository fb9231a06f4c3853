// The explorer's controls and its quilt. Names only ever enter the page as text.

const byId = (id) => document.getElementById(`explorer-${id}`);
const distinct = (values) => [...new Set(values)];

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function inflate(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// A function from leading positions to the values along the remaining axes.
async function unpack({ shape, bytes }) {
  const planes = new Uint8Array(await inflate(bytes).arrayBuffer()), count = planes.length / 4;
  const joined = new Uint8Array(planes.length), values = new Float32Array(joined.buffer);
  for (let plane = 0; plane < 4; plane++) for (let i = 0; i < count; i++) joined[4 * i + plane] = planes[plane * count + i];
  return (...positions) => {
    let start = 0, size = count;
    positions.forEach((position, axis) => (start += position * (size /= shape[axis])));
    return values.subarray(start, start + size);
  };
}

function written(value, decimals) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  written.formats[decimals] ??= new Intl.NumberFormat("en-GB", digits);
  return Number.isFinite(value) ? written.formats[decimals].format(value) : "\u2013";
}
written.formats = [];

class Explorer {
  constructor(data, arrays) {
    Object.assign(this, { data, arrays, series: new Map(), drawn: new Map(), clear: data.constants.clear });
    const statistics = distinct(data.measures.map((one) => one.statistic));
    const boxes = (id, names, chosen) => {
      const inputs = names.map((name) => element("input", { type: "checkbox", value: name, checked: chosen.includes(name) }));
      byId(id).append(...inputs.map((input, i) => element("label", {}, input, names[i])));
      return () => range(names.length).filter((i) => inputs[i].checked);
    };
    const options = (id, labels, chosen = 0) => {
      byId(id).append(...labels.map((label, i) => element("option", { value: i, selected: i === chosen }, label)));
      byId(id).parentElement.hidden = labels.length < 2;
    };
    this.procedures = boxes("procedures", data.procedures, data.shown);
    const ticked = boxes("statistics", statistics, data.statistics);
    this.statistics = () => ticked().map((i) => statistics[i]);
    options("set", data.sets);
    options("schedule", data.schedules);
    const levels = distinct([data.interval[0], 0.05, 0.15, 0.25, 0.75, 0.95, data.interval[1]].map((level) => +level.toFixed(10)));
    this.scores = [
      { name: "median", quantile: 0.5 }, { name: "mean", mean: true },
      ...levels.sort((one, other) => one - other).map((quantile) => ({ name: `percentile ${+(100 * quantile).toFixed(6)}`, quantile })),
    ];
    for (const id of ["score", "x-score", "y-score"]) options(id, this.scores.map((one) => one.name));
    ["x", "y"].forEach((id, axis) => options(
      id, data.measures.map((one) => `${one.statistic}, ${one.region}`),
      Math.max(0, data.measures.findIndex((one) => one.statistic === data.axes[axis])),
    ));
    options("stock", data.quantities.ssb.regions);
    this.yearly = Object.entries(data.quantities).flatMap(([name, one]) => one.regions.map((region, position) => ({
      ...one, name, position, title: `${one.label}${one.tonnes ? ` (${one.unit})` : ""}${one.regions.length > 1 ? `, ${region}` : ""}`,
    })));
    options("quantity", this.yearly.map((one) => one.title));
    this.listFactors();
    byId("app").addEventListener("change", (event) => {
      if (event.target === byId("set")) this.listFactors();
      this.update();
    });
    const tick = (checked) => () => byId("procedures").querySelectorAll("input").forEach((box) => (box.checked = checked));
    for (const [id, act] of [["all", tick(true)], ["none", tick(false)], ["reset", () => this.listFactors()]]) {
      byId(id).addEventListener("click", () => (act(), this.update()));
    }
  }

  chosen = (id) => Number(byId(id).value);

  // A level starts at its weight in the study. A set with no factors has its OMs as the levels of one.
  listFactors() {
    const { data } = this;
    this.oms = range(data.oms.length).filter((om) => data.oms[om].set === data.sets[this.chosen("set")]);
    let factors = data.factors.map((name, column) => ({ name, of: (om) => data.oms[om].levels[column] }));
    factors = factors.filter(({ of }) => distinct(this.oms.map(of)).length > 1);
    if (!factors.length && this.oms.length > 1 && !data.oms[this.oms[0]].drawn) {
      factors = [{ name: "operating model", of: (om) => data.oms[om].name }];
    }
    this.factors = factors.map(({ name, of }) => ({
      name, of,
      levels: new Map(distinct(this.oms.map(of)).map((level) => {
        const stored = sum(this.oms.filter((om) => of(om) === level).map((om) => data.oms[om].weight));
        const box = element("input", { type: "checkbox", checked: true, value: `${name}=${level}` });
        const weight = element("input", { type: "number", min: 0, step: "any", defaultValue: +stored.toPrecision(3), ariaLabel: `Weight of ${name}=${level}` });
        return [level, { stored, box, weight }];
      })),
    }));
    byId("factors").replaceChildren(...this.factors.flatMap(({ name, levels }) => [
      element("h4", {}, name),
      ...[...levels].map(([level, { box, weight }]) => element("div", { className: "level" }, element("label", {}, box, level), weight)),
    ]));
  }

  // Each OM's weight is its own in the study, times the change in the weight of each of its levels.
  omWeights() {
    const typed = ({ stored, box, weight }) =>
      box.checked * (weight.value === weight.defaultValue ? stored : Math.max(0, Number(weight.value)));
    const weights = this.data.oms.map(() => 0), ticked = this.data.oms.map(() => 0);
    for (const om of this.oms) {
      const levels = this.factors.map(({ of, levels }) => levels.get(of(om)));
      const start = levels.every(({ stored }) => stored > 0) ? this.data.oms[om].weight : null;
      weights[om] = levels.reduce((weight, level) => (weight * typed(level)) / (start === null ? 1 : level.stored), start ?? 1);
      ticked[om] = levels.every(({ box, weight }) => box.checked && weight.value === weight.defaultValue);
    }
    // What has no weight in the study still has results of its own.
    const used = sum(weights) > 0 ? weights : ticked, total = sum(used);
    return used.map((weight) => weight / total || 0);
  }

  // Stored groups, and their shares, that make up the chosen weights: as few as will do, or null.
  mixture(weights) {
    const { groups, oms } = this.data, parts = [], covered = new Set();
    groups.forEach((group, position) => {
      const share = sum(group.oms.map((om) => weights[om])), stored = sum(group.oms.map((om) => oms[om].weight));
      const own = (om) => (stored ? oms[om].weight / stored : 1 / group.oms.length);
      if (share > 0 && group.oms.every((om) => Math.abs(weights[om] - share * own(om)) < 1e-9)) parts.push({ ...group, position, share });
    });
    const family = ({ name, oms: members }) => (members.length > 1 ? name.split("=")[0] : "");
    const families = distinct(parts.map(family)).map((name) => parts.filter((part) => family(part) === name));
    const whole = families.map((members) => {
      covered.clear();
      return members.filter((part) => !covered.has(part.oms[0]) && part.oms.every((om) => covered.add(om)));
    }).filter((members) => Math.abs(sum(members.map((part) => part.share)) - 1) < 1e-9);
    return whole.sort((one, other) => one.length - other.length)[0] ?? null;
  }

  estimate(procedure, measure, score) {
    const key = [procedure, this.chosen("schedule"), measure];
    if (!this.series.has(`${key}`)) this.series.set(`${key}`, this.arrays.statistic(...key));
    const averaged = this.data.measures[measure].probability && score.above == null && score.below == null;
    const wanted = averaged ? { mean: true } : score, name = `${key} ${JSON.stringify(wanted)}`;
    if (!this.estimates.has(name)) this.estimates.set(name, estimate(this.series.get(`${key}`), this.sample, wanted, this.clear));
    return this.estimates.get(name);
  }

  // Do something again only if what it depends on has changed.
  ifChanged(name, inputs, act) {
    if (this.drawn.get(name) === JSON.stringify(inputs)) return null;
    this.drawn.set(name, JSON.stringify(inputs));
    return act();
  }

  style(procedure, shown) {
    const { colours, procedures } = this.data, place = procedures.length > colours.length ? shown.indexOf(procedure) : procedure;
    const round = Math.floor(place / colours.length) % 4;
    return {
      name: procedures[procedure], colour: colours[place % colours.length],
      dash: ["solid", "dash", "dot", "dashdot"][round], symbol: ["circle", "square", "diamond", "triangle-up"][place % 4],
    };
  }

  async update() {
    const { data } = this, shown = this.procedures(), weights = this.omWeights();
    const counts = data.oms.map(() => 0), drawn = data.oms[this.oms[0]].drawn;
    for (const om of data.simulationOm) counts[om]++;
    const ready = shown.length > 0 && sum(weights) > 0;
    byId("results").hidden = !ready;
    byId("status").textContent = "Choose a procedure, and a level of each factor with some weight.";
    if (ready) {
      const strata = drawn ? data.simulationOm.map(() => 0) : data.simulationOm;
      this.ifChanged("sample", weights, () => {
        this.sample = makeSample(data.simulationOm.map((om) => weights[om] / counts[om]), strata, data.deterministic);
        this.estimates = new Map();
      });
      const used = `${written(this.sample.positions.length, 0)} simulations of ${weights.filter(Boolean).length} of the ${this.oms.length} operating models.`;
      byId("status").textContent = [used, ...data.notes].join(" ");
      this.showQuilt(shown);
      const inputs = (...ids) => [shown, weights, ["schedule", ...ids].map(this.chosen)];
      await Promise.all([
        this.ifChanged("tradeoff", inputs("x", "x-score", "y", "y-score"), () => this.showTradeoff(shown)),
        this.ifChanged("years", inputs("stock", "quantity"), () => this.showYears(shown, this.mixture(weights))),
      ]);
    }
    byId("app").dispatchEvent(new Event("drawn"));
  }

  showQuilt(shown) {
    const { data } = this, score = this.scores[this.chosen("score")], statistics = this.statistics();
    const cell = (found, decimals, more) => {
      const error = found.error >= 0.05 * 10 ** -decimals ? `\u00b1${written(found.error, decimals + (found.error < 10 ** -decimals))}` : "";
      const made = element("td", { className: `number ${more}` }, written(found.value, decimals), element("small", {}, error));
      Object.assign(made.dataset, { value: found.value, error: found.error });
      return made;
    };
    const decimalsOf = ({ unit }, others) => ({ t: 0, "%": 1 })[unit] ?? others;
    const columns = data.objectives.map(({ name, title, score, measure, limit, side }) => ({
      upper: `${name}: ${title}`, lower: `${data.measures[measure].region} ${side > 0 ? "\u2265" : "\u2264"}\u00a0${limit}`,
      cells: shown.map((procedure) => {
        const found = this.estimate(procedure, measure, score), margin = side * (found.value - limit) + data.constants.rounding * Math.abs(limit);
        const tone = Number.isNaN(margin) ? "" : Math.abs(margin) >= this.clear * found.error ? (margin >= 0 ? "good" : "bad") : "caution";
        const made = cell(found, (score.above ?? score.below) == null ? decimalsOf(data.measures[measure], 3) : 3, tone);
        if (tone) made.prepend(margin >= 0 ? "\u2713\u00a0" : "\u2717\u00a0");
        made.dataset.objective = `${name} ${data.measures[measure].region}`;
        return made;
      }),
    }));
    data.measures.forEach((one, measure) => {
      if (!statistics.includes(one.statistic)) return;
      const found = shown.map((procedure) => this.estimate(procedure, measure, score));
      const merits = found.map(({ value }) => (one.less ? -value : value)), known = merits.filter(Number.isFinite);
      const least = Math.min(...known), most = Math.max(...known), best = found[merits.indexOf(most)];
      const cells = found.map((own, row) => {
        const margin = best && this.clear * (norm(own.residuals, best.residuals) || 0) + data.constants.rounding * Math.abs(most);
        const tied = most - merits[row] <= margin;
        const made = cell(own, decimalsOf(one, 2), tied ? "best" : "");
        made.style.background = `rgba(0, 114, 178, ${0.42 * ((merits[row] - least) / (most - least) || 0)})`;
        made.dataset.measure = `${one.statistic} ${one.region}`;
        return made;
      });
      columns.push({ upper: one.statistic + (one.unit && ` (${one.unit})`), lower: one.region, title: one.meaning, cells });
    });
    const spans = distinct(columns.map(({ upper }) => upper)).map((upper) => columns.filter((one) => one.upper === upper));
    byId("quilt").replaceChildren(element("table", { className: "wide" },
      element("thead", {},
        element("tr", {}, element("th"), ...spans.map(([{ upper, title = "" }, ...rest]) => element("th", { className: "span", colSpan: rest.length + 1, title }, upper))),
        element("tr", {}, element("th", {}, "Procedure"), ...columns.map(({ lower }) => element("th", { className: "number" }, lower)))),
      element("tbody", {}, ...shown.map((procedure, row) =>
        element("tr", {}, element("td", {}, data.procedures[procedure]), ...columns.map(({ cells }) => cells[row])))),
    ));
  }

  showTradeoff(shown) {
    const axes = ["x", "y"].map((id) => ({ measure: this.chosen(id), score: this.scores[this.chosen(`${id}-score`)] }));
    const points = shown.map((procedure) => {
      const [x, y] = axes.map(({ measure, score }) => this.estimate(procedure, measure, score));
      return { ...this.style(procedure, shown), x, y };
    });
    const titles = axes.map(({ measure, score }) => {
      const { statistic, region, unit, probability } = this.data.measures[measure];
      return `${statistic}${unit && ` (${unit})`}, ${region}${probability ? "" : `: ${score.name}`}`;
    });
    const limits = axes.map(({ measure, score }) => this.data.objectives.filter(({ measure: own, score: wanted }) =>
      own === measure && (wanted.above ?? wanted.below) == null
      && (this.data.measures[measure].probability || (wanted.mean ? score.mean : wanted.quantile === score.quantile))).map(({ limit }) => limit));
    return drawTradeoff(points, titles, limits, this.clear);
  }

  showYears(shown, parts) {
    const { years, levels, interval } = this.data, schedule = this.chosen("schedule");
    byId("years").hidden = !parts;
    byId("no-years").hidden = Boolean(parts);
    if (!parts) return null;
    byId("approximate").hidden = parts.length === 1;
    const shares = parts.map(({ share }) => share), quantity = this.yearly[this.chosen("quantity")];
    const stored = (name, procedure, region, year) => parts.map(({ position }) => this.arrays[name](position, procedure, schedule, region, year));
    const panels = shown.map((procedure) => ({
      name: this.data.procedures[procedure],
      shares: years.map((_, year) => {
        const own = stored("kobe", procedure, this.chosen("stock"), year);
        return range(4).map((quadrant) => sum(own.map((part, i) => shares[i] * part[quadrant])));
      }),
    }));
    const lines = shown.map((procedure) => {
      const knots = years.map((_, year) => stored(quantity.name, procedure, quantity.position, year));
      const at = (level) => knots.map((own) => mixtureQuantile(own, shares, levels, level));
      return { ...this.style(procedure, shown), median: at(0.5), ends: shown.length <= 3 ? interval.map(at) : null };
    });
    return Promise.all([drawKobe(panels, years), drawTrajectories(lines, years, quantity.title, !quantity.tonnes)]);
  }
}

async function start() {
  document.head.append(element("script", { textContent: await inflate(byId("library").textContent).text() }));
  const data = await inflate(byId("data").textContent).json(), arrays = {};
  for (const [name, packed] of Object.entries(data.arrays)) arrays[name] = await unpack(packed);
  byId("app").hidden = false;
  await new Explorer(data, arrays).update();
  byId("absent").hidden = true;
}

addEventListener("DOMContentLoaded", () => start().catch((error) => {
  byId("absent").textContent = `The explorer could not start. It needs a browser of 2023 or later. (${error.message})`;
  throw error;
}));
