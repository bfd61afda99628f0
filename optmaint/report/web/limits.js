// A limit on one metric of a front. Its slider stops at each policy's value; its box takes any number.

function limitControl(front, at, limit, changed) {
  const metric = front.metrics[at];
  const written = new Map(front.points.map((point) => [point.values[at], point.texts[at].split(" ")[0].replaceAll(",", "")]));
  const stops = [...written.keys()].sort((a, b) => a - b);
  const named = (what) => ({ "aria-label": `${what} on ${metric.title}` });

  function set(bound, sign = limit.sign) {
    Object.assign(limit, { bound, sign });
    changed();
  }

  function slide() {
    const loosest = limit.sign > 0 ? stops.length - 1 : 0;
    set(+slider.value === loosest ? null : stops[slider.value]);
  }

  const side = menu(["at most", "at least"], { ...named("Kind of limit"), onchange: () => set(limit.bound, side.value === "0" ? 1 : -1) });
  const slider = html("input", { ...named("Limit"), type: "range", min: 0, max: stops.length - 1, oninput: slide });
  const box = html("input", {
    ...named("Value of the limit"), type: "number", step: "any", placeholder: "no limit",
    oninput: () => set(isNaN(box.valueAsNumber) ? null : box.valueAsNumber),
  });
  const element = html("div", { class: "limit" }, html("label", {}, metric.title), side, slider, box);

  function show() {
    const bound = limit.bound ?? limit.sign * Infinity;
    const text = limit.bound === null ? "" : (written.get(bound) ?? String(bound));
    side.value = limit.sign > 0 ? 0 : 1;
    slider.value = limit.sign > 0 ? stops.filter((each) => each <= bound).length - 1 : stops.filter((each) => each < bound).length;
    slider.setAttribute("aria-valuetext", text || "no limit");
    if (document.activeElement !== box || box.valueAsNumber !== (limit.bound ?? NaN) && !isNaN(box.valueAsNumber)) box.value = text;
    element.classList.toggle("set", limit.bound !== null);
    return text && `${metric.words} ${limit.sign > 0 ? "at most" : "at least"} ${`${text} ${metric.unit}`.trim()}`;
  }
  return { element, show };
}
