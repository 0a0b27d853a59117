// A dialog that acts on one site. Its action has:
//
//   submit(path, fields)     makes the call, and returns what to show for it
//   load(site, fields)       optionally, fills in the fields from the site as it is now
//   suggest(values, fields)  optionally, fills them in with what `open` was given

import {call, sitePath} from "./api.js";
import {$, update} from "./dom.js";
import {clearErrors, onSubmit, showProblem, showRelevantFields} from "./form.js";

export class Dialog {
  #dialog;
  #form;
  #action;
  #loaded = null; // the name of the site that the fields were filled from

  constructor(id, action, onDone) {
    const dialog = (this.#dialog = $(`#${id}`));
    const form = (this.#form = $("form", dialog));
    this.#action = action;
    form.prepend($("#form-start").content.cloneNode(true));
    form.append($("#form-end").content.cloneNode(true));
    $(".primary", form).append(dialog.dataset.verb);
    $(".close", form).addEventListener("click", () => dialog.close());
    form.addEventListener("change", () => showRelevantFields(form));
    form.elements.site.addEventListener("input", () => this.#clear());
    form.elements.site.addEventListener("change", () => this.#load());
    onSubmit(form, () => this.#submit().then(onDone));
  }

  get #site() {
    return this.#form.elements.site.value.trim();
  }

  async open(site, values = {}) {
    const form = this.#form;
    form.reset();
    form.elements.site.value = site ?? "";
    this.#clear();
    this.#dialog.showModal();
    await this.#load();
    this.#action.suggest?.(values, form.elements);
    if (site && document.activeElement === form.elements.site) {
      $(".field + .field :is(input, select)", form)?.focus();
    }
  }

  // This runs while the user types. If it ran on blur, it would move the button being clicked.
  #clear() {
    this.#loaded = null;
    clearErrors(this.#form);
    update($(".outcome", this.#form));
    showRelevantFields(this.#form);
  }

  async #load() {
    const [form, name] = [this.#form, this.#site];
    if (!name || !this.#action.load) return;
    try {
      const site = await call("GET", sitePath(name));
      if (name !== this.#site) return;
      this.#action.load(site, form.elements);
      this.#loaded = name;
      showRelevantFields(form);
    } catch (problem) {
      if (name === this.#site) showProblem(form, problem);
    }
  }

  async #submit() {
    const outcome = $(".outcome", this.#form);
    // Nobody has yet seen this site's fields, which may still hold another's values.
    if (this.#action.load && this.#loaded !== this.#site) return this.#load();
    update(outcome);
    update(outcome, await this.#action.submit(sitePath(this.#site), this.#form.elements));
  }
}
