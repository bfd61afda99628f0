// What the other scripts share. Text enters the page only as text nodes, never as markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  for (const child of children.flat()) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const menu = (names, attributes) => html("select", attributes, names.map((name, value) => html("option", { value }, name)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function figure(value, digits = 4) {
  if (value && (Math.abs(value) < 1e-5 || Math.abs(value) >= 1e13)) return value.toExponential(digits - 1).replace(/\.?0+e/, "e");
  const whole = Math.floor(Math.log10(Math.abs(value) || 1)) + 1;
  return (value + 0).toLocaleString("en-US", { maximumSignificantDigits: clamp(whole, digits, 17) });
}

// The place of the least of some numbers, or -1 if none is under `most`.
function least(values, most = Infinity) {
  return values.reduce((best, value, place) => (value < (values[best] ?? most) ? place : best), -1);
}

// Where a key moves a cursor among `count` items, or undefined if it is no such key.
function moved(event, place, count) {
  if (event.altKey || event.ctrlKey || event.metaKey) return undefined;
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: count, Home: -count };
  if (!(event.key in step)) return undefined;
  event.preventDefault();
  return clamp(place + step[event.key], 0, count - 1);
}

const tip = document.body.appendChild(html("div", { class: "tip", role: "status", hidden: "" }));
const hideTip = () => (tip.hidden = true);

function showTip(text, x, y) {
  tip.hidden = false;
  tip.textContent = text;
  const { clientWidth: width, clientHeight: height } = document.documentElement;
  const top = y + 16 + tip.offsetHeight < height ? y + 16 : y - 16 - tip.offsetHeight;
  tip.style.left = `${clamp(x + 12, 4, width - tip.offsetWidth - 4)}px`;
  tip.style.top = `${clamp(top, 4, height - tip.offsetHeight - 4)}px`;
}

addEventListener("keydown", (event) => event.key === "Escape" && hideTip());
addEventListener("wheel", hideTip, { passive: true });

function withData(kind, enhance) {
  for (const script of document.querySelectorAll(`script.${kind}`)) enhance(script.parentElement, JSON.parse(script.textContent));
}
