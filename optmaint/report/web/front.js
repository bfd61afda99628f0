// Exploring a Pareto front: reading its policies, limiting its metrics, and comparing two policies.

const shade = (share) => `hsl(${225 - 175 * share} 75% ${24 + 26 * share}%)`;
const swatch = (look, name) => html("span", {}, svg("svg", { viewBox: "-8 -8 16 16", "aria-hidden": "true" }, svg("path", look)), ` ${name}`);

withData("front", (holder, front) => {
  const { points, metrics } = front;
  const objectives = metrics.slice(0, front.objectives);
  const state = { limits: metrics.map(({ sign }) => ({ sign, bound: null })), pair: [0, front.knee || points.length - 1], pointed: -1 };
  const valuesOf = (point) => objectives.map((metric, at) => `${metric.words} ${point.texts[at]} ${metric.unit}`.trim());

  function point(place, chart) {
    state.pointed = place;
    panels.forEach((panel) => panel.mark(state));
    if (place < 0) return hideTip();
    const [box, [x, y]] = [chart.getBoundingClientRect(), panels.find((panel) => panel.chart === chart).placeOf(place)];
    const lines = [`${points[place].number}. ${points[place].advice}`, ...valuesOf(points[place]), ...(state.kept[place] ? [] : ["It breaks a limit."])];
    showTip(lines.join("\n"), box.left + x, box.top + y);
  }

  function choose(side, place) {
    if (place < 0) return;
    state.pair[side] = place;
    pair.show(state.pair);
    panels.forEach((panel) => panel.mark(state));
  }

  function colour() {
    const at = colouring.value - 1;
    const ranks = at < 0 ? [] : [...new Set(points.map((each) => each.values[at]))].sort((a, b) => a - b);
    const rankOf = new Map(ranks.map((value, rank) => [value, rank / (ranks.length - 1 || 1)]));
    const look = (design) => ({ d: SHAPES[design], fill: front.colours[design] });
    state.looks = points.map((each) => (at < 0 ? look(each.design) : { d: SHAPES[0], fill: shade(rankOf.get(each.values[at])) }));
    const samples = [...new Set([0, 0.25, 0.5, 0.75, 1].map((share) => ranks[Math.round(share * (ranks.length - 1))]))];
    legend.replaceChildren(
      ...(at < 0
        ? front.designs.filter(Boolean).map((name) => swatch(look(front.designs.indexOf(name)), name))
        : samples.map((value) => swatch({ d: SHAPES[0], fill: shade(rankOf.get(value)) }, points.find((each) => each.values[at] === value).texts[at].split(" ")[0]))),
    );
    update();
  }

  function update() {
    const meets = ({ values }) => state.limits.every(({ sign, bound }, at) => bound === null || sign * values[at] <= sign * bound);
    const rank = ({ values }) => objectives[goal.value].sign * values[goal.value];
    state.kept = points.map(meets);
    state.best = least(points.map((each, place) => (state.kept[place] ? rank(each) : Infinity)));
    const set = controls.map((control) => control.show()).filter(Boolean);
    holder.querySelector(".explorer").classList.toggle("on-screen", !set.length);
    verdict.replaceChildren(...bestLeft(set).map((line, place) => html("p", { class: place === 1 ? "policy" : "note" }, line)));
    take.disabled = state.best < 0;
    panels.forEach((panel) => (panel.paint(state), panel.mark(state)));
  }

  function bestLeft(set) {
    const [best, { words, sign }] = [points[state.best], objectives[goal.value]];
    const limits = set.length ? `With ${new Intl.ListFormat("en").format(set)}` : "With no limit";
    const caveat = set.length ? ` ${front.caveat}` : "";
    if (!best) return [`${limits}:`, "No policy of this front is left.", caveat];
    const left = `${figure(state.kept.filter(Boolean).length)} of ${figure(points.length)} policies are left`;
    return [
      `${limits}, ${left}. Policy ${best.number} has the ${sign > 0 ? "lowest" : "highest"} ${words}:`,
      best.advice,
      `It has ${valuesOf(best).join(", ")}.${caveat}`,
    ];
  }

  function onkeydown(event) {
    const place = moved(event, state.pointed, points.length);
    if (place !== undefined) point(place, panels[0].chart);
    else if (["Enter", " "].includes(event.key)) (event.preventDefault(), choose(+!event.shiftKey, state.pointed));
  }

  function clear() {
    state.limits.forEach((limit, at) => Object.assign(limit, { bound: null, sign: metrics[at].sign }));
    update();
  }

  const actions = {
    point,
    choose: (place, first) => choose(+!first, place),
    limit: (at, bound) => update((state.limits[at].bound = bound)),
  };
  const panels = objectives.slice(1).map((_, at) => scatter(front, 0, at + 1, actions));
  const controls = metrics.map((_, at) => limitControl(front, at, state.limits[at], update));
  const pair = comparison(front, choose);
  const goal = menu(objectives.map((each) => each.words), { onchange: update });
  const colouring = menu(["design", ...metrics.map((each) => each.title)], { onchange: colour });
  const take = html("button", { type: "button", onclick: () => choose(1, state.best) }, "Compare it as B");
  const legend = html("div", { class: "tools legend" });
  const verdict = html("div", { class: "best-left", role: "status" });
  const help =
    "Point at a policy to read it. Click to compare it as B, or shift-click for A. Drag a blue handle to set a limit; " +
    "the orange ring is the best policy left. By keyboard, the arrow keys move along the front, and Enter clicks.";
  const charts = html("div", {
    class: "panels", tabindex: 0, role: "application", "aria-label": `The Pareto front. ${help}`, onkeydown,
    onfocus: () => charts.matches(":focus-visible") && requestAnimationFrame(() => point(Math.max(state.best, 0), panels[0].chart)),
    onblur: () => point(-1),
  }, panels.map((panel) => panel.chart));

  holder.classList.add("explored");
  holder.querySelector(".scroll").after(
    html("div", { class: "on-screen" }, charts, legend, html("div", { class: "tools" }, html("label", {}, "Colour by ", colouring))),
  );
  holder.querySelector("figcaption").append(html("span", { class: "on-screen" }, ` ${help}`));
  holder.append(
    html("div", { class: "explorer" },
      html("h3", {}, "The best policy within your limits"),
      html("div", { class: "on-screen" }, controls.map((control) => control.element)),
      verdict,
      html("div", { class: "tools on-screen" },
        html("label", {}, "Best by ", goal), take, html("button", { type: "button", onclick: clear }, "Clear the limits")),
    ),
    pair.element,
  );
  const redraw = () => (panels.forEach((panel) => panel.layout()), colour());
  redraw();
  pair.show(state.pair);
  let width = charts.clientWidth;
  new ResizeObserver(() => charts.clientWidth !== width && redraw((width = charts.clientWidth))).observe(charts);
});
