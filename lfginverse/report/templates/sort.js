for (const header of document.querySelectorAll("th")) {
  const sort = () => {
    const body = header.closest("table").tBodies[0];
    const rising = header.getAttribute("aria-sort") !== "ascending";
    const numeric = "value" in body.rows[0].cells[header.cellIndex].dataset;
    const key = (row) => {
      const cell = row.cells[header.cellIndex];
      return numeric ? parseFloat(cell.dataset.value) : cell.textContent;
    };
    const order = (a, b) => (numeric ? a - b : a.localeCompare(b, undefined, { numeric: true }));
    const rows = [...body.rows].map((row) => [key(row), row]);
    const empty = (value) => value === "" || Number.isNaN(value);
    rows.sort(([a], [b]) => empty(a) - empty(b) || (rising ? order(a, b) : order(b, a)));
    body.append(...rows.map(([, row]) => row));
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", rising ? "ascending" : "descending");
  };
  header.tabIndex = 0;
  header.addEventListener("click", sort);
  header.addEventListener("keydown", (event) => event.key === "Enter" && sort());
}
