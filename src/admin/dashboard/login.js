// Asking for the token.

import {call, fieldProblem, forgetToken, hasToken, keepToken} from "./api.js";
import {$} from "./dom.js";
import {onSubmit, showProblem} from "./form.js";

const form = $("#gate form");

function show(isAsking) {
  $("#gate").hidden = !isAsking;
  $("#board").hidden = isAsking;
  (isAsking ? form.elements.token : $("#scope")).focus({preventScroll: true});
}

export const isRefusal = problem => problem.status === 401 || problem.status === 403;

export function askAgain() {
  forgetToken();
  $("dialog[open]")?.close();
  show(true);
  showProblem(form, fieldProblem("token", "the node no longer takes the token"));
}

async function tryToken(token) {
  if (!/^[!-~]+$/.test(token)) throw fieldProblem("token", "a token is ASCII, with no spaces");
  keepToken(token);
  try {
    await call("GET", "v1/status");
  } catch (problem) {
    forgetToken();
    throw isRefusal(problem) ? fieldProblem("token", problem.message) : problem;
  }
}

export function startLogin(onEntry) {
  onSubmit(form, async () => {
    await tryToken(form.elements.token.value.trim());
    form.reset();
    show(false);
    onEntry();
  });
  // Loading the page again leaves nothing behind of what it showed.
  $("#sign-out").addEventListener("click", () => {
    forgetToken();
    location.reload();
  });
  show(!hasToken());
  if (hasToken()) onEntry();
}
