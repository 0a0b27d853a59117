// Each node's state and load, and its RAM divided by site.

import {$, html, stateBadge, update, width} from "./dom.js";
import * as format from "./format.js";

const COLOUR_COUNT = 6;
const colours = new Map(); // a number for each of the sites that hold the most RAM

export const colourOf = name => colours.get(name) ?? "other";

// A site keeps its colour for as long as it stays among the largest.
function assignColours(sites) {
  const largest = [...sites.values()]
    .filter(site => site.ram_bytes > 0)
    .sort((a, b) => b.ram_bytes - a.ram_bytes)
    .slice(0, COLOUR_COUNT)
    .map(site => site.name);
  for (const name of colours.keys()) {
    if (!largest.includes(name)) colours.delete(name);
  }
  for (const name of largest.filter(each => !colours.has(each))) {
    let colour = 0;
    while ([...colours.values()].includes(colour)) colour++;
    colours.set(name, colour);
  }
}

// [{name, colour, bytes}], given all that some sites hold and a way to find one's part of it.
function divide(total, partOf) {
  const parts = [...colours].map(([name, colour]) => ({name, colour, bytes: partOf(name) ?? 0}));
  const rest = parts.reduce((left, part) => left - part.bytes, total);
  return [...parts, {name: "Other sites", colour: "other", bytes: rest}].filter(
    part => part.bytes > 0,
  );
}

function ramBar(own, limit) {
  const parts = own ? divide(own.ram_bytes, name => own.sites.get(name)?.ram_bytes) : [];
  const describe = part => `${part.name}: ${format.bytes(part.bytes)}`;
  return html(
    "div",
    {class: "bar", role: "img", "aria-label": parts.map(describe).join(", ") || "Empty"},
    parts.map(part =>
      html("i", {
        "data-colour": part.colour,
        style: width(part.bytes / limit),
        title: describe(part),
      }),
    ),
  );
}

function nodeTile({name, state, address, load, sites, error}, own) {
  return html(
    "li",
    {"data-key": name},
    html("p", {class: "spread"}, html("strong", {title: address}, name), stateBadge(state)),
    html(
      "p",
      {class: "spread muted"},
      html("span", {}, format.plural(sites.length, "site")),
      own && html("span", {}, `${format.rate(own.rates?.requests)} requests/s`),
    ),
    ramBar(own, load?.ram_limit),
    own &&
      load &&
      html(
        "p",
        {class: "muted"},
        `${format.bytes(own.ram_bytes)} of ${format.bytes(load.ram_limit)}`,
      ),
    error && html("p", {class: "error"}, error),
  );
}

export function showNodes(nodes, figures) {
  assignColours(figures.sites);
  const parts = divide(figures.total.ram_bytes, name => figures.sites.get(name).ram_bytes);
  update(
    $("#nodes"),
    html(
      "ul",
      {class: "tiles"},
      nodes.map(node => nodeTile(node, figures.nodes.get(node.name))),
    ),
    html(
      "ul",
      {class: "legend"},
      parts.map(part => html("li", {}, html("i", {"data-colour": part.colour}), part.name)),
    ),
  );
}
