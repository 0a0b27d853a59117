// What all forms share: fields that depend on a choice, and errors beside the field at fault.

import {Problem} from "./api.js";
import {$, html} from "./dom.js";
import {sentence} from "./format.js";

let errorCount = 0;

// data-when="NAME=VALUE" shows an element only while that field has that value.
export function showRelevantFields(form) {
  for (const element of form.querySelectorAll("[data-when]")) {
    const [name, value] = element.dataset.when.split("=");
    element.hidden = form.elements[name].value !== value;
  }
}

export const isShown = control => !control.closest("[data-when][hidden]");

export function clearErrors(form) {
  for (const error of form.querySelectorAll(".error")) error.remove();
  for (const control of form.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

function showFault(form, {field, detail}) {
  const error = html("p", {class: "error", role: "alert", id: `error-${errorCount++}`});
  const control = field && form.elements.namedItem(field);
  if (control && isShown(control)) {
    error.append(sentence(detail));
    control.setAttribute("aria-invalid", true);
    control.setAttribute("aria-describedby", error.id);
    control.closest("label, fieldset").after(error);
  } else {
    error.append(field ? `${field}: ${detail}` : sentence(detail));
    form.lastElementChild.before(error);
  }
}

export function showProblem(form, problem) {
  clearErrors(form);
  // A 404 can only be about the site, whose name is the one variable in each form's path.
  const whole = {field: problem.status === 404 ? "site" : null, detail: problem.message};
  for (const fault of problem.faults?.length > 0 ? problem.faults : [whole]) showFault(form, fault);
  $("[aria-invalid]:not(fieldset), [aria-invalid] input", form)?.focus();
}

function checkRequired(form) {
  const faults = [...form.querySelectorAll("[required]")]
    .filter(control => isShown(control) && !control.value.trim())
    .map(control => ({field: control.name, detail: "fill this in"}));
  if (faults.length > 0) throw new Problem(422, "a field is empty", faults);
}

// `submit` runs once at a time, and what it throws is shown.
export function onSubmit(form, submit) {
  form.addEventListener("submit", async event => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = true;
    clearErrors(form);
    try {
      checkRequired(form);
      await submit();
    } catch (problem) {
      showProblem(form, problem);
    }
    form.ariaBusy = null;
  });
}
