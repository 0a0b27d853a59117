// The form that explains a URL.

import {call} from "./api.js";
import {html} from "./dom.js";
import * as format from "./format.js";
import {describeReason} from "./misses.js";

function describeVariant({key, tier, status, size, age, lifetime, fresh, frequency, tags, vary}) {
  const facts = [
    ["Key", key],
    ["Stored", `${tier === "ram" ? "In RAM" : "On disk"}, ${format.bytes(size)}, status ${status}`],
    [
      fresh ? "Fresh" : "Stale",
      `${format.duration(age)} old, with a lifetime of ${format.duration(lifetime)}`,
    ],
    ["Frequency", format.rate(frequency)],
    ["Tags", tags.join(" ")],
    ...Object.entries(vary).map(([field, value]) => [
      "Only for",
      value === null ? `no ${field}` : `${field}: ${value}`,
    ]),
  ];
  return html(
    "dl",
    {},
    facts
      .filter(([, fact]) => fact)
      .map(([name, fact]) => [html("dt", {}, name), html("dd", {}, fact)]),
  );
}

export const explain = {
  async submit(path, fields) {
    const url = encodeURIComponent(fields.url.value.trim());
    const {key, stored, reason, remedy, variants} = await call("GET", `${path}/explain?url=${url}`);
    const why = reason && `${describeReason(reason)} (${reason}).`;
    const advice = remedy && html("p", {}, remedy);
    if (!stored) {
      return [
        html("p", {class: "warning"}, `Not stored. ${why}`),
        advice,
        html("dl", {}, html("dt", {}, "Key"), html("dd", {}, key)),
      ];
    }
    return [
      html("p", {class: "success"}, `Stored, in ${format.plural(variants.length, "variant")}.`),
      why && html("p", {class: "warning"}, `The last response was not stored. ${why}`),
      advice,
      variants.map(describeVariant),
    ];
  },
};
