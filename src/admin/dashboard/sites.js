// The table of sites by nodes: filtered, sorted, and shown a page at a time.

import {$, bar, html, onClick, update} from "./dom.js";
import {hitRatio} from "./figures.js";
import * as format from "./format.js";
import {colourOf} from "./nodes.js";

const PAGE_SIZE = 20;
const MOST_NODES_IN_GRID = 6;

const MEASURES = new Map([
  ["Requests/s", site => site.rates?.requests],
  ["Hit ratio", hitRatio],
  ["Origin/s", site => site.rates?.origin_requests],
  ["RAM", site => site.ram_bytes],
]);
const collator = new Intl.Collator("en", {numeric: true});

const panel = $("#sites");
const view = {column: "Requests/s", descending: true, page: 0, order: []};
let shown = null; // the last arguments of showSites

function compare(a, b) {
  const measure = MEASURES.get(view.column);
  const sign = view.descending ? -1 : 1;
  const byName = () => collator.compare(a.name, b.name);
  if (!measure) return sign * byName();
  const [first, second] = [measure(a), measure(b)];
  // What is not known comes last either way.
  return Number.isFinite(second) - Number.isFinite(first) || sign * (first - second) || byName();
}

function arrange(sites) {
  const text = $("input", panel).value.trim().toLowerCase();
  const node = $("select", panel).value;
  return [...sites.values()]
    .filter(site => site.name.toLowerCase().includes(text) && (!node || site.nodes.includes(node)))
    .sort(compare)
    .map(site => site.name);
}

function heading(title) {
  const direction = view.descending ? "descending" : "ascending";
  return html(
    "th",
    {scope: "col", "aria-sort": title === view.column ? direction : undefined},
    html("button", {"data-column": title}, title),
  );
}

// With few nodes each has its place, so that the rows line up as a grid.
function placement(site, nodes) {
  const serves = node => site.nodes.includes(node.name);
  const listed = nodes.length <= MOST_NODES_IN_GRID ? nodes : nodes.filter(serves);
  if (listed.length > MOST_NODES_IN_GRID) {
    return html("span", {title: site.nodes.join(", ")}, format.plural(listed.length, "node"));
  }
  return listed.map(node =>
    serves(node)
      ? html(
          "span",
          {class: "chip", "data-state": node.state, title: `${node.name}: ${node.state}`},
          node.name,
        )
      : html("span", {class: "chip vacant", "aria-hidden": true}, node.name),
  );
}

function row(site, {nodes, selected}) {
  return html(
    "tr",
    {"data-key": site.name},
    html(
      "th",
      {scope: "row"},
      html(
        "button",
        {"data-site": site.name, "aria-pressed": site.name === selected, title: site.name},
        site.name,
      ),
      site.partition !== "shared" && html("small", {}, site.partition),
    ),
    html("td", {class: "placement"}, placement(site, nodes)),
    html("td", {}, format.rate(site.rates?.requests)),
    html("td", {}, format.percent(hitRatio(site))),
    html("td", {}, format.rate(site.rates?.origin_requests)),
    html(
      "td",
      {class: "ram"},
      format.bytes(site.ram_bytes),
      site.ram_limit > 0 && html("span", {class: "muted"}, ` of ${format.bytes(site.ram_limit)}`),
      bar(site.ram_bytes / site.ram_limit, colourOf(site.name)),
    ),
  );
}

function showPager(total, first, last) {
  $("nav", panel).hidden = total <= PAGE_SIZE;
  update(
    $("nav span", panel),
    `${format.count(first + 1)}–${format.count(last)} of ${format.count(total)}`,
  );
  // A button that was really disabled would drop the focus.
  $("[data-step='-1']", panel).ariaDisabled = first === 0;
  $("[data-step='1']", panel).ariaDisabled = last === total;
}

function draw({keepsOrder = false} = {}) {
  if (!shown) return;
  const {sites, nodes} = shown;
  update(
    $("select", panel),
    html("option", {value: ""}, "All nodes"),
    nodes.map(({name}) => html("option", {value: name, "data-key": name}, `On ${name}`)),
  );
  $("select", panel).hidden = nodes.length < 2;
  view.order = keepsOrder ? view.order.filter(name => sites.has(name)) : arrange(sites);
  view.page = Math.max(0, Math.min(view.page, Math.ceil(view.order.length / PAGE_SIZE) - 1));
  const first = view.page * PAGE_SIZE;
  const names = view.order.slice(first, first + PAGE_SIZE);

  update(
    $("thead", panel),
    html(
      "tr",
      {},
      heading("Site"),
      html("th", {scope: "col", class: "placement"}, "Nodes"),
      [...MEASURES.keys()].map(heading),
    ),
  );
  update(
    $("tbody", panel),
    names.map(name => row(sites.get(name), shown)),
  );
  showPager(view.order.length, first, first + names.length);
  $("table", panel).hidden = names.length === 0;
  $(".empty", panel).hidden = names.length > 0;
  update(
    $(".empty", panel),
    sites.size > 0
      ? "No site matches."
      : [
          "There are no sites yet. Add one with ",
          html("code", {}, "larderctl put NAME origin=URL hosts=HOST"),
        ],
  );
}

export function showSites(sites, nodes, selected) {
  const isSameSet = shown?.sites.size === sites.size;
  shown = {sites, nodes, selected};
  // Rows must not change places under the pointer.
  draw({
    keepsOrder: isSameSet && matchMedia("(hover)").matches && $("tbody", panel).matches(":hover"),
  });
}

function change(changes) {
  Object.assign(view, {page: 0}, changes);
  draw();
}

export function startSites(onSelect) {
  $("input", panel).addEventListener("input", () => change({}));
  $("select", panel).addEventListener("change", () => change({}));
  onClick(panel, "[data-site]", button => onSelect(button.dataset.site));
  onClick(panel, "[data-step]", button => change({page: view.page + Number(button.dataset.step)}));
  onClick(panel, "[data-column]", ({dataset: {column}}) =>
    change({column, descending: column === view.column ? !view.descending : MEASURES.has(column)}),
  );
}
