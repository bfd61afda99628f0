// Reading a figure's points and bars. A tip is [x, y, width, height, text], in shares of the picture, about its middle.

withData("tips", (holder, tips) => {
  const picture = holder.querySelector(".picture");
  const spot = picture.appendChild(html("div", { class: "spot", hidden: "" }));
  let current = 0;

  function show(place) {
    spot.hidden = place < 0;
    if (place < 0) return hideTip();
    const [x, y, width, height, text] = tips[(current = place)];
    const [left, top, across, down] = [x, y, width, height].map((share) => `${100 * share}%`);
    Object.assign(spot.style, { left, top, width: across, height: down });
    const box = spot.getBoundingClientRect();
    showTip(text, box.left + box.width / 2, box.bottom - 7);
  }

  function point(event) {
    const box = picture.getBoundingClientRect();
    const beyond = (at, middle, size, whole) => Math.max(Math.abs(at - middle * whole) - (size * whole) / 2, 0);
    const distances = tips.map(([x, y, width, height]) =>
      Math.hypot(beyond(event.clientX - box.left, x, width, box.width), beyond(event.clientY - box.top, y, height, box.height)),
    );
    show(least(distances, 24));
  }

  filled(picture, {
    tabindex: 0,
    role: "application",
    "aria-label": `${holder.querySelector("h2").textContent}. The arrow keys read its values.`,
    onpointermove: point,
    onclick: point,
    onpointerleave: () => show(-1),
    onblur: () => show(-1),
    onfocus: () => picture.matches(":focus-visible") && requestAnimationFrame(() => show(current)),
    onkeydown: (event) => {
      const place = moved(event, current, tips.length);
      if (place !== undefined) show(place);
    },
  }, []);
});

document.querySelector("script.tips ~ figcaption")?.append(
  html("span", { class: "on-screen" }, " Point at a figure, or use the arrow keys on it, to read its values."),
);
