// Turns each node's counters into the cluster's totals and rates, and remembers the last minutes.
// Names are kept in Maps, since a site may be called "constructor".

export const HISTORY = 300_000; // milliseconds

const COUNTERS = ["requests", "hits", "origin_requests", "origin_bytes"];
const SIZES = ["ram_bytes", "ram_limit"];

const zeros = names => Object.fromEntries(names.map(name => [name, 0]));

// `rates` is null until some node has reported twice.
const blank = isMeasured => ({
  ...zeros([...COUNTERS, ...SIZES]),
  miss_kinds: new Map(),
  not_stored: new Map(),
  rates: isMeasured ? zeros(COUNTERS) : null,
});

function add(sum, usage, before, seconds) {
  for (const name of [...COUNTERS, ...SIZES]) sum[name] += usage[name] ?? 0;
  for (const group of ["miss_kinds", "not_stored"]) {
    for (const [reason, count] of Object.entries(usage[group] ?? {})) {
      sum[group].set(reason, (sum[group].get(reason) ?? 0) + count);
    }
  }
  // A counter starts again if its site is deleted and created.
  for (const name of seconds ? COUNTERS : []) {
    sum.rates[name] += Math.max(0, (usage[name] ?? 0) - (before?.[name] ?? 0)) / seconds;
  }
}

// Of counters or of rates. NaN without requests.
export const hitRatio = figures =>
  figures?.requests > 0 ? Math.min(figures.hits / figures.requests, 1) : NaN;

export class Figures {
  total = blank(false);
  sites = new Map(); // by name: the figures, with name, partition and nodes
  nodes = new Map(); // of those that reported: the figures, with each site's usage in `sites`
  #samples = [];

  take(overview, now) {
    const earlier = this.nodes;
    const sameRun = report => earlier.get(report.node)?.started === report.started;
    const isMeasured = overview.reports.some(sameRun);
    this.total = blank(isMeasured);
    this.sites = new Map(overview.sites.map(site => [site.name, {...site, ...blank(isMeasured)}]));
    this.nodes = new Map(
      overview.reports.map(report => [
        report.node,
        this.#addReport(report, sameRun(report) && earlier.get(report.node)),
      ]),
    );
    this.#remember(now);
  }

  // Rates go by the reporting node's own clock, so that a slow answer does not distort them.
  #addReport({started, uptime, sites}, before) {
    const node = {...blank(before), started, uptime, sites: new Map(Object.entries(sites))};
    const seconds = before && uptime - before.uptime;
    for (const [name, usage] of node.sites) {
      for (const sum of [this.total, node, this.sites.get(name)]) {
        if (sum) add(sum, usage, before && before.sites.get(name), seconds);
      }
    }
    return node;
  }

  // The next sample starts afresh, rather than average over the time that was missed.
  interrupt() {
    this.nodes = new Map([...this.nodes].map(([name, node]) => [name, {...node, started: null}]));
  }

  #remember(now) {
    const busy = [...this.sites.values()].filter(site =>
      Object.values(site.rates ?? {}).some(Boolean),
    );
    const sites = new Map(busy.map(site => [site.name, site.rates]));
    this.#samples = this.#samples.filter(sample => sample.time >= now - HISTORY);
    this.#samples.push({time: now, total: this.total.rates, sites});
  }

  // [{time, rates}] for a site, or with null for all.
  history(name) {
    return this.#samples.map(({time, total, sites}) => ({
      time,
      rates: total && name !== null ? (sites.get(name) ?? zeros(COUNTERS)) : total,
    }));
  }
}
