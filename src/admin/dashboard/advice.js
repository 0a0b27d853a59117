// The model's advice: moves that would help, and what more or less RAM would do.

import {$, bar, empty, html, onClick, update} from "./dom.js";
import * as format from "./format.js";

const MOST_LISTED = 3;
const NOTABLE_GAIN = 0.01; // in the ratio of RAM hits

const route = ({site, from, to}) => `${site}: ${from.join(", ")} → ${to.join(", ")}`;

function proposal(move) {
  return html(
    "li",
    {"data-key": route(move)},
    html(
      "p",
      {class: "spread"},
      html("strong", {}, route(move)),
      html(
        "button",
        {
          class: "small",
          "data-site": move.site,
          "data-to": move.to.join(),
          "aria-label": `Move ${route(move)}`,
        },
        "Move…",
      ),
    ),
    html("p", {class: "muted"}, move.reason),
  );
}

function automaticMove(move) {
  return html(
    "li",
    {},
    html(
      "p",
      {class: "spread"},
      html("strong", {}, route(move)),
      html("span", {class: "muted"}, new Date(move.time).toLocaleString()),
    ),
    html("p", {class: move.error ? "error" : "muted"}, move.error ?? move.reason),
  );
}

function ramSummary({name, summary}) {
  return html(
    "li",
    {"data-key": name},
    html(
      "p",
      {class: "spread"},
      html("strong", {}, name),
      html(
        "button",
        {class: "small", "data-site": name, "aria-label": `Resize ${name}`},
        "Resize…",
      ),
    ),
    html("p", {class: "muted"}, summary),
  );
}

function ramOptions({ram_options: options, predicted}) {
  return html(
    "ul",
    {class: "kinds"},
    options.map(({ram, ram_hit_ratio: ratio}) =>
      html(
        "li",
        {},
        html("span", {}, format.bytes(ram), ram === predicted.ram && html("small", {}, " now")),
        bar(ratio),
        html("span", {}, format.percent(ratio)),
      ),
    ),
  );
}

// The sites that would gain the most RAM hits a second from the next size up.
function hungriest(sites) {
  const gain = ({ram_options: options, predicted}) =>
    options.find(option => option.ram > predicted.ram)?.ram_hit_ratio - predicted.ram_hit_ratio;
  return sites
    .filter(site => site.predicted && gain(site) >= NOTABLE_GAIN)
    .sort((a, b) => gain(b) * b.measured.rate - gain(a) * a.measured.rate);
}

const group = (title, items, show) =>
  items.length > 0 && [
    html("h3", {}, title),
    html("ul", {class: "items", "data-key": title}, items.slice(0, MOST_LISTED).map(show)),
  ];

// `advice` is the API's answer, the Problem that came instead, or null before either.
export function showAdvice(advice, selected) {
  if (!advice || advice instanceof Error) {
    update(
      $("#advice"),
      empty(advice ? `There is no advice: ${advice.message}.` : "Working it out…"),
    );
    return;
  }
  const isRelevant = move => selected === null || move.site === selected;
  const chosen = advice.sites.filter(site => site.name === selected);
  update(
    $("#advice"),
    html("p", {}, advice.summary),
    group("Moves that would help", advice.moves.filter(isRelevant), proposal),
    group("RAM", selected === null ? hungriest(advice.sites) : chosen, ramSummary),
    chosen.map(ramOptions),
    group("Automatic moves", advice.history.filter(isRelevant), automaticMove),
  );
}

// Advice only fills in a form. It is the operator who submits it.
export function startAdvice(dialogs) {
  onClick($("#advice"), "[data-site]", ({dataset: {site, to}}) => {
    if (to) dialogs.get("move").open(site, {nodes: to.split(",")});
    else dialogs.get("resize").open(site);
  });
}
