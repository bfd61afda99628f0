// Sorting and filtering a table. The page lists some of its rows; the data holds more.

// The number that a cell starts with, as in "1,234.5 ± 0.3", "−2" and "15%". "never" is later than any.
const numberIn = (text) => (text === "never" ? Infinity : parseFloat(text.replaceAll(",", "").replace("−", "-")));
const alphabet = new Intl.Collator("en", { numeric: true });
const RELATIONS = { "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b, "=": (a, b) => a === b };

// A filter is words that must all occur, or a comparison such as "> 100".
function filterOf(query) {
  const [, relation, bound] = query.match(/^\s*([<>]=?|=)\s*(\S.*?)\s*$/) ?? [];
  if (relation === "=" && !/^[-−+]?[\d,.]+(e[-+]?\d+)?$/.test(bound)) return (text) => text.toLowerCase() === bound.toLowerCase();
  if (relation) return (text) => RELATIONS[relation](numberIn(text), numberIn(bound));
  const words = query.toLowerCase().split(/\s+/);
  return (text) => words.every((word) => (text = text.toLowerCase()).includes(word) || text.replaceAll(",", "").includes(word));
}

withData("rows", (section, { rows, columns, numeric, beyond, filtered }) => {
  const body = section.querySelector("tbody");
  const heads = [...section.querySelectorAll("th")];
  const listed = [...body.rows];
  let order = null;
  let most = 100;

  const column = menu(["any column", ...columns.map((each) => each.header)], { "aria-label": "Column to filter", onchange: update });
  const query = html("input", { type: "search", placeholder: "a word, or > 100", oninput: update });
  const count = html("span", { class: "note count", role: "status" });
  const more = html("button", { type: "button", class: "on-screen", onclick: () => update((most = Infinity)) }, "Show all");

  function compare(one, other) {
    const [a, b] = [one[order.column], other[order.column]];
    if (!a || !b) return !a - !b; // blanks go last either way
    const [x, y] = [numberIn(a), numberIn(b)];
    return order.sign * (numeric[order.column] && !isNaN(x) && !isNaN(y) ? (x > y) - (x < y) : alphabet.compare(a, b));
  }

  function update() {
    const [passes, place] = [filterOf(query.value), column.value - 1];
    const anywhere = /^\s*[<>=]/.test(query.value) ? (row) => row.some(passes) : (row) => passes(row.join(" "));
    const kept = rows.filter(place < 0 ? anywhere : (row) => passes(row[place]));
    if (order) kept.sort(compare);
    const line = (row) => html("tr", {}, columns.map(({ header, look }, at) => html("td", { class: look, "data-label": header }, ...[row[at]].filter(Boolean))));
    const untouched = !order && !query.value && most < Infinity;
    body.replaceChildren(...(untouched ? listed : kept.slice(0, most).map(line)));
    more.hidden = body.rows.length === kept.length;
    count.textContent =
      (query.value ? `${figure(kept.length)} of ${figure(rows.length)} rows match` : `${figure(rows.length)} rows`) +
      (more.hidden ? "." : `; ${figure(body.rows.length)} are shown.`) +
      (beyond ? ` Sorting and filtering leave out ${figure(beyond)} more, which are in the results folder.` : "");
  }

  heads.forEach((head, place) => {
    const sort = () => {
      order = { column: place, sign: order?.column === place ? -order.sign : 1 };
      heads.forEach((each) => each.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
      update();
    };
    head.append(html("button", { type: "button", title: "Sort by this column", onclick: sort }, [...head.childNodes]));
  });
  const scroll = section.querySelector(".scroll");
  if (filtered) {
    scroll.before(html("div", { class: "tools on-screen" }, html("label", {}, "Filter ", query), column));
    scroll.after(html("div", { class: "tools" }, count, more));
    section.querySelector(".unlisted")?.remove();
  }
  section.classList.add("sortable");
  update();
});
