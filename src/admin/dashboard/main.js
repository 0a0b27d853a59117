// Polls the API, and hands what it says to the panels.

import {showAdvice, startAdvice} from "./advice.js";
import {call} from "./api.js";
import {move, purge, resize} from "./changes.js";
import {Dialog} from "./dialog.js";
import {$, html, onClick, update} from "./dom.js";
import {explain} from "./explain.js";
import {Figures} from "./figures.js";
import * as format from "./format.js";
import {askAgain, isRefusal, startLogin} from "./login.js";
import {showJobs, startJobs} from "./jobs.js";
import {showMisses} from "./misses.js";
import {showNodes} from "./nodes.js";
import {Poller} from "./poller.js";
import {showSites, startSites} from "./sites.js";
import {showTraffic} from "./traffic.js";

const POLL_INTERVAL = 1500; // milliseconds
const ADVICE_INTERVAL = 10_000;
const OVERDUE = 4000;

const figures = new Figures();
const poller = new Poller(POLL_INTERVAL, poll);
const advicePoller = new Poller(ADVICE_INTERVAL, pollAdvice);
let nodes = [];
let advice = null;
let selected = null; // the name of the site that the charts are narrowed to
let lastHeard = null;
let offeredNames = "";

function showSelection() {
  if (!figures.sites.has(selected)) selected = null;
  const sum = figures.sites.get(selected) ?? figures.total;
  update($("#scope"), selected ?? "All sites");
  $("#unselect").hidden = selected === null;
  showTraffic(sum, figures.history(selected));
  showMisses(sum);
  showAdvice(advice, selected);
  showSites(figures.sites, nodes, selected);
}

function select(name) {
  selected = name === selected ? null : name;
  showSelection();
}

function showConnection(state) {
  $("#board").classList.toggle("lost", state !== "up");
  $("#connection").dataset.state = state;
  update($("#connection"), {up: "Live", silent: "Waiting", down: "Reconnecting"}[state]);
}

function showWarnings(warnings) {
  update(
    $("#warnings"),
    warnings.map(text => text && html("p", {class: "warning"}, text)),
  );
}

function clusterWarnings(table) {
  const missing = nodes.map(node => node.name).filter(name => !figures.nodes.has(name));
  return [
    missing.length > 0 &&
      `No answer from ${missing.join(", ")}. The figures cover only the other nodes.`,
    table?.reachable === false &&
      `The cluster's table cannot change, so sites cannot be resized or moved: ${table.error}`,
  ];
}

function offerActions() {
  const names = [...figures.sites.keys()];
  if (names.join() !== offeredNames) {
    $("#site-names").replaceChildren(...names.map(value => html("option", {value})));
  }
  offeredNames = names.join();
  for (const button of $("#actions").children) button.disabled = names.length === 0;
  $("[data-opens=move]").hidden = nodes.length < 2;
  move.offer(nodes);
}

function showLoss(problem) {
  if (isRefusal(problem)) {
    poller.stop();
    advicePoller.stop();
    askAgain();
    return;
  }
  figures.interrupt();
  const age = lastHeard ? ` These figures are from ${format.time(lastHeard)}.` : "";
  showConnection("down");
  showWarnings([`The connection is lost: ${problem.message}.${age}`]);
}

function show([overview, cluster, {jobs}]) {
  lastHeard = Date.now();
  nodes = cluster.nodes;
  figures.take(overview, lastHeard);
  document.title = `Larder · ${overview.node}`;
  update($("#whereabouts"), `${overview.version} on ${overview.node}`);
  showConnection("up");
  showWarnings(clusterWarnings(cluster.table));
  showNodes(nodes, figures);
  showSelection();
  showJobs(jobs);
  offerActions();
}

function poll() {
  const answers = ["v1/overview", "v1/nodes", "v1/jobs"].map(path => call("GET", path));
  const overdue = setTimeout(showConnection, OVERDUE, "silent");
  return Promise.all(answers)
    .finally(() => clearTimeout(overdue))
    .then(show, showLoss);
}

async function pollAdvice() {
  advice = await call("GET", "v1/advice").catch(problem => problem);
  showAdvice(advice, selected);
}

const refresh = () => poller.refresh();
const dialogs = new Map(
  Object.entries({explain, purge, resize, move}).map(([id, action]) => [
    id,
    new Dialog(id, action, refresh),
  ]),
);

onClick($("#actions"), "[data-opens]", button => {
  const only = figures.sites.size === 1 ? [...figures.sites.keys()][0] : null;
  dialogs.get(button.dataset.opens).open(selected ?? only);
});
$("#unselect").addEventListener("click", () => {
  select(null);
  $("#scope").focus();
});
startSites(select);
startJobs(refresh);
startAdvice(dialogs);
showAdvice(advice, selected);
document.addEventListener("visibilitychange", () => figures.interrupt());
startLogin(() => {
  poller.start();
  advicePoller.start();
});
