// Two policies of a front side by side, with the price of going from one to the other.

function comparison(front, choose) {
  const names = front.points.map((point) => `${point.number}. ${point.name}`);
  const menus = [0, 1].map((side) => menu(names, { onchange: (event) => choose(side, +event.target.value) }));
  const body = html("tbody");
  const price = html("p", { class: "price", role: "status" });
  const signed = (value, digits) => (value < 0 ? "−" : "+") + figure(Math.abs(value), digits);
  const amount = (metric, value) => `${figure(Math.abs(value), 3)} ${metric.unit}`.trim();

  // The change in a metric from one policy to another, or 0 where the simulation cannot tell them apart.
  function change(a, b, at) {
    const size = b.values[at] - a.values[at];
    return Math.abs(size) > Math.max(front.distinct * Math.hypot(a.errors[at], b.errors[at]), 1e-14 * Math.abs(a.values[at])) ? size : 0;
  }

  function difference(a, b, at) {
    const size = change(a, b, at);
    if (!size) return a.values[at] !== b.values[at] && (a.errors[at] || b.errors[at]) ? "too close to tell" : "the same";
    return signed(size, 3) + (a.values[at] ? ` (${signed((100 * size) / Math.abs(a.values[at]), 2)}%)` : "");
  }

  function sentence(a, b) {
    const changes = front.metrics.slice(0, front.objectives).map((metric, at) => ({ metric, size: change(a, b, at) }));
    const [first, ...others] = changes;
    const told = changes.filter(({ size }) => size).map(({ metric, size }) => {
      const traded = metric !== first.metric && first.size * first.metric.sign * size * metric.sign < 0;
      const rate = traded ? ` (${figure(Math.abs(first.size / size) * metric.priced_per, 3)} ${metric.price_unit})` : "";
      return `${size > 0 ? "raises" : "lowers"} ${metric.words} by ${amount(metric, size)}${rate}`;
    });
    const shared = others.filter(({ metric, size }) => first.size * first.metric.sign * size * metric.sign < 0).length > 1;
    if (!told.length) return a === b ? "A and B are the same policy." : "A and B cannot be told apart in any objective.";
    return `Going from A to B ${new Intl.ListFormat("en").format(told)}.${shared ? " Each price bears the whole change." : ""}`;
  }

  function show(pair) {
    const [a, b] = pair.map((place) => front.points[place]);
    const row = (name, cells, look = "") => html("tr", {}, html("td", {}, name), cells.map((cell) => html("td", { class: look }, cell)));
    const differs = (at) => a.decisions[at] !== b.decisions[at];
    const decisions = [...front.decisions.keys()].filter((at) => differs(at) || (front.decisions.length <= 8 && a.decisions[at]));
    menus.forEach((each, side) => (each.value = pair[side]));
    body.replaceChildren(
      ...decisions.map((at) => row(front.decisions[at], [a.decisions[at], b.decisions[at], differs(at) ? "" : "the same"], "number")),
      ...front.metrics.map((metric, at) => row(metric.title, [a.texts[at], b.texts[at], difference(a, b, at)], "number")),
    );
    price.textContent = sentence(a, b);
  }

  const head = html("tr", {}, html("td"), ["A", "B", "from A to B"].map((name) => html("th", { scope: "col", class: "number" }, name)));
  const element = html("div", { class: "comparison" },
    html("h3", {}, "Two policies side by side"),
    html("div", { class: "tools on-screen" }, menus.map((each, side) => html("label", {}, `${"AB"[side]} `, each))),
    price,
    html("div", { class: "scroll" }, html("table", {}, html("thead", {}, head), body)),
  );
  return { element, show };
}
