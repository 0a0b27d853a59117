// Jobs with their progress: all that are unfinished, and the last few that ended.

import {call} from "./api.js";
import {$, empty, html, onClick, stateBadge, update} from "./dom.js";
import * as format from "./format.js";

const ENDED_SHOWN = 4;

const refusals = new Map(); // by a job's id, why it could not be cancelled

function jobItem({id, kind, subject, state, phase, done, total, failed, error, ended}) {
  const title = `${kind[0].toUpperCase()}${kind.slice(1)} ${subject}`;
  const facts = [
    !ended && phase,
    `${format.count(done)} of ${format.count(total)}`,
    failed > 0 && `${format.count(failed)} failed`,
    ended && format.time(ended),
  ];
  const trouble = (!ended && refusals.get(id)) || error;
  return html(
    "li",
    {"data-key": id},
    html("p", {class: "spread"}, html("strong", {}, title), stateBadge(state)),
    !ended && html("progress", {value: done, max: total || 1, "aria-label": title}),
    html(
      "p",
      {class: "spread"},
      html("span", {class: "muted"}, facts.filter(Boolean).join(" · ")),
      !ended &&
        html(
          "button",
          {class: "small", "data-job": id, "aria-label": `Cancel: ${title}`},
          "Cancel",
        ),
    ),
    trouble && html("p", {class: "error"}, trouble),
  );
}

export function showJobs(jobs) {
  const unfinished = jobs.filter(job => !job.ended);
  const ended = jobs.filter(job => job.ended).sort((a, b) => b.ended.localeCompare(a.ended));
  update(
    $("#jobs"),
    jobs.length === 0
      ? empty("Moves and warm-ups appear here.")
      : html("ul", {class: "items"}, [...unfinished, ...ended.slice(0, ENDED_SHOWN)].map(jobItem)),
  );
}

export function startJobs(refresh) {
  onClick($("#jobs"), "[data-job]", async ({dataset: {job}}) => {
    try {
      await call("DELETE", `v1/jobs/${encodeURIComponent(job)}`);
      $("#jobs-title").focus({preventScroll: true}); // the button is about to go
    } catch (problem) {
      refusals.set(job, `Not cancelled: ${problem.message}`);
    }
    refresh();
  });
}
