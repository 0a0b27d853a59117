// Building elements, and bringing the page up to date with them. A string only ever becomes text.

export const $ = (selector, parent = document) => parent.querySelector(selector);

const present = children => children.flat(Infinity).filter(child => child || child === 0);

function setAttribute(element, name, value) {
  // The Content-Security-Policy forbids the style attribute, but allows this.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) setAttribute(element, name, value);
  }
  element.append(...present(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const identity = node => `${node.nodeName} ${node.dataset?.key ?? ""}`;

function copy(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old instanceof Text) {
    old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const {name, value} of fresh.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  reconcile(old, [...fresh.childNodes]);
}

function reconcile(parent, children) {
  const spare = [...parent.childNodes];
  const wanted = children.map(fresh => {
    const index = spare.findIndex(old => identity(old) === identity(fresh));
    if (index < 0) return fresh;
    const [old] = spare.splice(index, 1);
    copy(old, fresh);
    return old;
  });
  for (const old of spare) old.remove();
  wanted.forEach((node, index) => {
    if (parent.childNodes[index] !== node)
      parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

// Gives `parent` these children by changing only what differs, so that the focus, a selection and a
// click under way all survive. An element with data-key stays itself wherever it moves.
export function update(parent, ...children) {
  const focused = document.activeElement;
  reconcile(
    parent,
    present(children).map(child => (child instanceof Node ? child : new Text(child))),
  );
  if (focused !== document.activeElement) focused?.focus({preventScroll: true});
}

// Elements are replaced often, so the listener is on their container.
export function onClick(container, selector, handle) {
  container.addEventListener("click", event => {
    const element = event.target.closest(selector);
    if (element) handle(element);
  });
}

export const empty = (...text) => html("p", {class: "empty"}, text);

export const stateBadge = state => html("span", {class: "state", "data-state": state}, state);

export const width = fraction => `width: ${(100 * Math.min(fraction || 0, 1)).toFixed(1)}%`;

// Decoration for a figure that stands beside it.
export const bar = (fraction, colour) =>
  html("div", {class: "bar"}, html("i", {style: width(fraction), "data-colour": colour}));
