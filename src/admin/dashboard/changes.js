// The forms that change something: purge, resize and move.

import {call, fieldProblem} from "./api.js";
import {$, html, stateBadge, update} from "./dom.js";
import {isShown} from "./form.js";

const report = (text, {unreached = []}) => [
  html("p", {class: "success"}, text),
  unreached.length > 0 &&
    html(
      "p",
      {class: "warning"},
      `Not reached: ${unreached.join(", ")}. Each catches up when it is back.`,
    ),
];

export const purge = {
  async submit(path, fields) {
    const [kind, soft] = [fields.kind.value, fields.soft.checked];
    const value = kind === "all" || fields[kind].value.trim();
    const answer = await call("POST", `${path}/purge`, {[kind]: value, soft});
    const what = {
      url: value,
      prefix: `all under ${value}`,
      tag: `all tagged ${value}`,
      all: "everything",
    };
    return report(`${soft ? "Made stale" : "Purged"} in ${answer.site}: ${what[kind]}`, answer);
  },
};

const SHARE_SETTINGS = ["partition", "ram", "ram_min", "ram_max"];
const UNSET = "unset";

export const resize = {
  current: {},

  load({settings}, fields) {
    for (const name of SHARE_SETTINGS) {
      this.current[name] = settings[name] || UNSET;
      fields[name].value = this.current[name] === UNSET ? "" : settings[name];
    }
  },

  // Only what differs is sent, so that the rest goes on following the file.
  async submit(path, fields) {
    const changes = SHARE_SETTINGS.map(name => [
      name,
      (isShown(fields[name]) && fields[name].value.trim()) || UNSET,
    ]).filter(([name, value]) => value !== this.current[name]);
    if (changes.length === 0)
      return html("p", {class: "warning"}, "The site already has these settings.");
    const site = await call("PATCH", path, Object.fromEntries(changes));
    this.load(site, fields);
    return report(`Resized ${site.name}.`, site);
  },
};

const boxesOf = fields => [...fields.nodes.querySelectorAll("input")];

export const move = {
  offer(nodes) {
    update(
      $("#move fieldset div"),
      nodes.map(({name, state}) =>
        html(
          "label",
          {class: "choice", "data-key": name},
          html("input", {type: "checkbox", value: name}),
          name,
          state !== "up" && stateBadge(state),
        ),
      ),
    );
  },

  load({nodes}, fields) {
    for (const box of boxesOf(fields)) box.checked = nodes.includes(box.value);
  },

  suggest(values, fields) {
    if (values.nodes) this.load(values, fields);
  },

  async submit(path, fields) {
    const nodes = boxesOf(fields)
      .filter(box => box.checked)
      .map(box => box.value);
    if (nodes.length === 0) throw fieldProblem("nodes", "choose at least one node");
    const job = await call("PUT", `${path}/nodes`, {
      nodes,
      warm: fields.warm.checked,
      bandwidth: fields.bandwidth.value.trim() || undefined,
    });
    return report(`Moving ${job.subject} to ${nodes.join(", ")}. Its progress is under Jobs.`, job);
  },
};
