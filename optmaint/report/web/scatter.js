// One panel of a Pareto front: two metrics, with a limit on each that can be dragged.

const SHAPES = [
  "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0", "M-4-4h8v8h-8z", "M0-5.5 5.5 0 0 5.5-5.5 0z", "M0-5 5 4h-10z",
  "M0 5 5-4h-10z", "M-2-5h4v3h3v4h-3v3h-4v-3h-3v-4h3z", "M-5 0 4 5v-10z", "M5 0-4 5v-10z",
];

// Values to shares of an axis and back, with round ticks. Values that span many powers of ten get a logarithmic axis.
function axisOf(values, count) {
  const [small, large] = [Math.min(...values), Math.max(...values)];
  const logarithmic = small > 0 && large > 200 * small;
  const [there, back] = logarithmic ? [Math.log10, (power) => 10 ** power] : [Number, Number];
  const room = 0.07 * (there(large) - there(small)) || 0.01 * Math.abs(small) || 1;
  const [low, high] = [there(small) - room, there(large) + room];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = Math.max(power * [1, 2, 5, 10].find((each) => each * power >= (high - low) / count), +logarithmic);
  const ticks = [];
  for (let place = Math.ceil(low / step); place * step <= high && ticks.length <= count; place++) ticks.push(back(place * step));
  const digits = logarithmic ? 3 : clamp(Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1, 1, 15);
  return {
    ticks: ticks.map((value) => [value, figure(value, digits)]),
    share: (value) => (there(logarithmic ? Math.max(value, Number.MIN_VALUE) : value) - low) / (high - low),
    value: (share) => Number(back(low + share * (high - low)).toPrecision(digits + 2)),
  };
}

function scatter(front, across, up, actions) {
  const chart = svg("svg", { "aria-hidden": "true" });
  let points = [], places = [], lines = [], marks, pixel;

  function limitLine(metric, vertical, [from, to], valueAt) {
    const ends = vertical ? { y1: from, y2: to } : { x1: from, x2: to };
    const handle = vertical ? { x: -5, y: from + 22, width: 10, height: 26 } : { x: to - 48, y: -5, width: 26, height: 10 };
    const line = svg("g", {
      class: `limit-line ${vertical ? "across" : "up"}`,
      onpointerdown: (event) => line.setPointerCapture(event.pointerId),
      onpointermove: (event) => line.hasPointerCapture(event.pointerId) && actions.limit(metric, valueAt(event)),
    }, svg("line", ends), svg("line", { ...ends, class: "grip" }), svg("rect", { ...handle, rx: 3 }));
    return line;
  }

  function layout() {
    const { width, height } = chart.getBoundingClientRect();
    if (!width) return;
    const column = (metric) => front.points.map((point) => point.values[metric]);
    const y = axisOf(column(up), 6);
    const [left, right, top, bottom] = [28 + 7 * Math.max(0, ...y.ticks.map(([, text]) => text.length)), width - 16, 14, height - 42];
    const x = axisOf(column(across), clamp(Math.floor((right - left) / 75), 3, 8));
    pixel = [(value) => left + (right - left) * clamp(x.share(value), 0, 1), (value) => bottom - (bottom - top) * clamp(y.share(value), 0, 1)];
    places = front.points.map(({ values }) => [pixel[0](values[across]), pixel[1](values[up])]);
    points = places.map((place) => svg("path", { class: "point", transform: `translate(${place})` }));
    const box = () => chart.getBoundingClientRect();
    lines = [
      limitLine(across, true, [top, bottom], (event) => x.value(clamp((event.clientX - box().left - left) / (right - left), 0, 1))),
      limitLine(up, false, [left, right], (event) => y.value(clamp((box().top + bottom - event.clientY) / (bottom - top), 0, 1))),
    ];
    const middle = { "text-anchor": "middle" };
    chart.replaceChildren(
      ...x.ticks.flatMap(([value, text]) => [
        svg("line", { class: "grid", x1: pixel[0](value), x2: pixel[0](value), y1: top, y2: bottom }),
        svg("text", { ...middle, x: pixel[0](value), y: bottom + 16 }, text),
      ]),
      ...y.ticks.flatMap(([value, text]) => [
        svg("line", { class: "grid", y1: pixel[1](value), y2: pixel[1](value), x1: left, x2: right }),
        svg("text", { "text-anchor": "end", x: left - 6, y: pixel[1](value) + 4 }, text),
      ]),
      svg("path", { d: `M${left} ${top}V${bottom}H${right}`, fill: "none", stroke: "#56626f" }),
      svg("text", { ...middle, x: (left + right) / 2, y: height - 6 }, front.metrics[across].title),
      svg("text", { ...middle, transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }, front.metrics[up].title),
      ...lines, svg("g", {}, points), (marks = svg("g")),
    );
  }

  function nearest(event) {
    const box = chart.getBoundingClientRect();
    if (event.target.closest(".limit-line")) return -1;
    return least(places.map(([x, y]) => Math.hypot(event.clientX - box.left - x, event.clientY - box.top - y)), 18);
  }

  function paint({ limits, kept, looks }) {
    points.forEach((point, place) => {
      filled(point, looks[place], []);
      point.classList.toggle("out", !kept[place]);
    });
    lines.forEach((line, axis) => {
      const { bound, sign } = limits[[across, up][axis]];
      const at = pixel[axis](bound ?? sign * Infinity);
      line.setAttribute("transform", axis ? `translate(0 ${at})` : `translate(${at} 0)`);
    });
  }

  function mark({ best, pair, pointed }) {
    const ring = (place, r, kind = "") => (places[place] ? [svg("circle", { class: `mark ${kind}`, cx: places[place][0], cy: places[place][1], r })] : []);
    const name = (place, text, dx) => (places[place] ? [svg("text", { class: "name", x: places[place][0] + dx, y: places[place][1] - 11 }, text)] : []);
    marks?.replaceChildren(
      ...ring(best, 10, "best"), ...ring(pointed, 13),
      ...pair.flatMap((place, side) => [...ring(place, 6.5), ...name(place, "AB"[side], side ? 7 : -14)]),
    );
  }

  filled(chart, {
    onpointermove: (event) => actions.point(nearest(event), chart),
    onpointerleave: () => actions.point(-1, chart),
    onclick: (event) => actions.choose(nearest(event), event.shiftKey),
  }, []);
  return { chart, layout, paint, mark, placeOf: (place) => places[place] };
}
