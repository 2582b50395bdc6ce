// Sorting and filtering of the recordings. Without this, the table is whole and worst first.
const table = document.querySelector("#recordings table");
const headings = [...table.tHead.rows[0].cells];
const rows = [...table.tBodies[0].rows];
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

function sortBy(heading) {
  const column = heading.cellIndex;
  const before = heading.getAttribute("aria-sort");
  // The worst come first, and at the next press the best.
  const isRising = before ? before === "descending" : column === 0 || "falls" in heading.dataset;
  for (const each of headings) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", isRising ? "ascending" : "descending");

  const sign = isRising ? 1 : -1;
  const order = (first, second) => {
    if (column === 0) return sign * byName(first.textContent, second.textContent);
    const [a, b] = [first.dataset.value, second.dataset.value];
    return a && b ? sign * (a - b) : !a - !b; // what was not measured comes last
  };
  table.tBodies[0].append(...[...rows].sort((a, b) => order(a.cells[column], b.cells[column])));
}

function filterBy(text) {
  for (const row of rows) row.hidden = !row.cells[0].textContent.toLowerCase().includes(text);
  const count = rows.filter((row) => !row.hidden).length;
  document.getElementById("shown").textContent = text ? `${count} of ${rows.length}` : "";
}

for (const heading of headings) heading.onclick = () => sortBy(heading);
document.getElementById("filter").oninput = (event) => filterBy(event.target.value.trim().toLowerCase());
document.getElementById("tools").hidden = false;
