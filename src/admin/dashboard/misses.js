// Why requests missed, and why responses were not stored.

import {$, bar, empty, html, update} from "./dom.js";
import * as format from "./format.js";

const KINDS = new Map([
  ["cold", "Not seen before"],
  ["capacity", "No room"],
  ["consistency", "Expired or purged"],
  ["other", "Not cacheable"],
]);

const REASONS = new Map([
  ["not-present", "It was never asked for, or was evicted or purged"],
  ["no-store", "The response said no-store"],
  ["private", "The response said private"],
  ["request-no-store", "The request said no-store"],
  ["authorization", "The request had Authorization"],
  ["set-cookie", "The response set a cookie"],
  ["vary", "Its Vary cannot be matched"],
  ["status", "Its status is not stored"],
  ["no-lifetime", "It had no lifetime and no validator"],
  ["no-length", "Its body could not be proven whole"],
  ["too-large", "It was over max_object_size"],
  ["no-room", "There was no room for it"],
  ["origin-error", "The origin answered with an error"],
  ["cookie", "The request had a cookie, and the origin gave no lifetime"],
  ["credentials", "The request had a key or token, and the origin gave no lifetime"],
  ["opt-out", "It gave no lifetime, and a sign of not wanting one"],
  ["malformed-header", "A header that may bear on caching was malformed"],
  ["stream", "It was an endless stream"],
  ["ignored-query", "An ignored parameter may have shaped it"],
  ["redirect-loop", "It redirected to its own key"],
  ["invalidated", "It was invalidated during the fetch"],
]);

export const describeReason = reason => REASONS.get(reason) ?? reason;

const largestFirst = counts => [...counts].sort((a, b) => b[1] - a[1]);

export function showMisses({miss_kinds: kinds, not_stored: reasons}) {
  const total = [...kinds.values()].reduce((sum, count) => sum + count, 0);
  update(
    $("#misses"),
    total === 0
      ? empty("Nothing has missed yet.")
      : [
          html(
            "ul",
            {class: "kinds"},
            largestFirst(kinds).map(([kind, count]) =>
              html(
                "li",
                {"data-key": kind, title: `${kind}: ${format.count(count)}`},
                html("span", {}, KINDS.get(kind) ?? kind),
                bar(count / total),
                html("span", {}, format.percent(count / total)),
              ),
            ),
          ),
          reasons.size > 0 && html("h3", {}, "Responses not stored"),
          html(
            "ul",
            {},
            largestFirst(reasons).map(([reason, count]) =>
              html(
                "li",
                {class: "spread", "data-key": reason, title: reason},
                html("span", {}, describeReason(reason)),
                html("span", {}, format.count(count)),
              ),
            ),
          ),
        ],
  );
}
