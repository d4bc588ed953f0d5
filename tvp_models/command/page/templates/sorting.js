// Sorts and filters a batch's table, and its small multiples with it. The page is complete without this.
const table = document.querySelector(".series table"), cards = document.querySelector(".cards");
const series = [...table.tBodies[0].rows].map((row, place) => ({row, card: cards.children[place]}));
const headings = [...table.tHead.rows[0].cells], collator = new Intl.Collator(undefined, {numeric: true});

function sortBy(column) {
  const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach(heading => heading.removeAttribute("aria-sort"));
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  series.sort((first, second) => {
    const [a, b] = [first, second].map(one => one.row.cells[column]);
    const gaps = (a.textContent === "-") - (b.textContent === "-");  // empty cells come last, either way
    return gaps || sign * (a.dataset.value ? a.dataset.value - b.dataset.value : collator.compare(a.textContent, b.textContent));
  });
  table.tBodies[0].append(...series.map(one => one.row));
  cards.append(...series.map(one => one.card));
}

headings.forEach((heading, column) => {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  button.onclick = () => sortBy(column);
  heading.append(button);
});

const controls = document.querySelector(".controls");
controls.hidden = false;
controls.querySelector("input").oninput = event => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const {row, card} of series) {
    const words = [...row.querySelectorAll("th, .text")].map(cell => cell.textContent).join(" / ");
    row.hidden = card.hidden = !words.toLowerCase().includes(wanted);
  }
  controls.querySelector("output").value = `${series.filter(one => !one.row.hidden).length} of ${series.length} shown.`;
};
