// The three charts: request rate, hit ratio and origin load.

import {$, html, svg, update} from "./dom.js";
import {hitRatio} from "./figures.js";
import * as format from "./format.js";

const SHORTEST_SPAN = 30_000; // milliseconds

// The next of 1, 2, 5, 10, 20...
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find(step => step * power >= value);
}

// Splits the points wherever a value is unknown.
function unbrokenRuns(points) {
  const runs = [[]];
  for (const point of points) {
    if (Number.isFinite(point.value)) runs.at(-1).push(point);
    else runs.push([]);
  }
  return runs.filter(run => run.length > 0);
}

function chart(points, ceiling, label) {
  const runs = unbrokenRuns(points);
  const now = points.at(-1).time;
  const span = Math.max(now - (runs[0]?.[0].time ?? now), SHORTEST_SPAN);
  const top = ceiling ?? roundUp(Math.max(1, ...runs.flat().map(point => point.value)));
  const x = point => (100 - (100 * (now - point.time)) / span).toFixed(2);
  const y = point => (100 - (100 * point.value) / top).toFixed(2);
  const line = run => `M${run.map(point => `${x(point)} ${y(point)}`).join("L")}h0`;
  const area = run => `${line(run)}V100H${x(run[0])}Z`;
  return html(
    "div",
    {class: "chart", "aria-hidden": true},
    svg(
      "svg",
      {viewBox: "0 0 100 100", preserveAspectRatio: "none"},
      svg("path", {class: "grid", d: "M0 0H100M0 50H100M0 100H100"}),
      svg("path", {class: "area", d: runs.map(area).join("")}),
      svg("path", {class: "line", d: runs.map(line).join("")}),
    ),
    html("div", {class: "scale"}, html("span", {}, label(top)), html("span", {}, "0")),
    html(
      "div",
      {class: "times"},
      html("span", {}, `${format.duration(span / 1000)} ago`),
      html("span", {}, "now"),
    ),
  );
}

const CARDS = [
  {
    id: "requests",
    title: "Requests",
    value: rates => rates?.requests,
    show: format.rate,
    unit: "/s",
    note: sum => `${format.count(sum.requests)} in all`,
  },
  {
    id: "hit-ratio",
    title: "Hit ratio",
    value: hitRatio,
    show: format.percent,
    ceiling: 1,
    label: () => "100%",
    note: sum => sum.requests > 0 && `${format.percent(hitRatio(sum))} in all`,
  },
  {
    id: "origin-load",
    title: "Origin load",
    value: rates => rates?.origin_requests,
    show: format.rate,
    unit: "/s",
    note: sum => sum.rates && `${format.bytes(sum.rates.origin_bytes)}/s`,
  },
];

export function showTraffic(sum, history) {
  update(
    $("#traffic"),
    CARDS.map(({id, title, value, show, unit, ceiling, label, note}) =>
      html(
        "section",
        {id, class: "card"},
        html("h3", {}, title),
        html(
          "p",
          {class: "headline"},
          html("strong", {}, show(value(sum.rates))),
          html("span", {}, unit),
          html("span", {class: "note"}, note(sum)),
        ),
        chart(
          history.map(({time, rates}) => ({time, value: value(rates)})),
          ceiling,
          label ?? format.count,
        ),
      ),
    ),
  );
}
